"""The cheap stand-in for the pairs, from which a large fit takes its first baseline."""

import numpy as np
import pytest

from tests.helpers import fit, small_sample


@pytest.mark.parametrize("options", [{}, {"entry_col": "entry"}, {"ties": "grouped"}], ids=str)
def test_it_is_exact_without_correlation(options):
    df = small_sample(40)
    df = df.assign(entry=0.3 * df["time"] * (df.index % 3 == 0), w=1.0 + df["cluster"] % 3)
    analysis = fit(df, formula="z1", weights_col="w", **options)._results.analysis
    layout, u, rho = analysis.problem.layout, analysis.evaluation.scaled_baselines, np.zeros(1)
    expected = layout.likelihood(u, rho).gradient
    np.testing.assert_allclose(layout.rough()(u, rho).gradient, expected, 1e-7, 1e-10)
