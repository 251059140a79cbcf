"""A cluster's influence is the slope of a function of the fit in that cluster's weight."""

import numpy as np

from tests.helpers import fit, small_sample


def influence_on_a_sum_of_coefficients(model):
    analysis = model._results.analysis
    flat = np.zeros(analysis.problem.objective.basis.size)
    return analysis.influence(analysis.slopes(np.array([1.0, 2.0]), flat))


def test_influence_by_label_is_the_slope_in_a_clusters_weight():
    df = (
        small_sample()
        .sample(frac=1, random_state=0)
        .assign(cluster=lambda d: "c" + d.cluster.astype(str))
    )
    options = {"weights_col": "w", "fit_options": {"precision": 1e-11}}
    up, down = (
        fit(df.assign(w=1 + step * (df.cluster == "c7")), **options).params_ @ [1.0, 2.0]
        for step in (1e-3, -1e-3)
    )
    found = influence_on_a_sum_of_coefficients(fit(df))
    np.testing.assert_allclose(found["c7"], (up - down) / 2e-3, 1e-4)


def test_a_count_has_the_squared_influence_of_its_repeated_rows():
    df = small_sample().drop(columns="cluster").assign(w=lambda d: 1 + d.index % 3)
    counted = fit(df, None, weights_col="w")
    repeated = fit(df.loc[df.index.repeat(df.w)].drop(columns="w").reset_index(drop=True), None)
    a, b = ((influence_on_a_sum_of_coefficients(x) ** 2).sum() for x in (counted, repeated))
    np.testing.assert_allclose(a, b, 1e-5)


def test_the_small_sample_correction_stays_inside_a_clusters_own_stratum():
    df = small_sample(12).assign(ward=lambda d: d.cluster % 2)
    options = {"corr": "independence", "formula": "1", "strata": "ward", "small_sample": True}
    both, alone = (
        fit(frame, **options).standardize(frame, "ward", [0], [0.5]).survival["se"].item()
        for frame in (df, df[df.ward == 0])
    )
    np.testing.assert_allclose(both, alone, 1e-5)
