"""The printed summary fits a page, has no nan, and says how to read its tables."""

import re

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, datasets, simulate
from marginal_frailty.correlation import ByGroup
from marginal_frailty.model_kinds.dependence_notes import share_of_lifetimes_seen
from marginal_frailty.results.display import render
from tests.helpers import fit, quiet

GAMMA = {"frailty": "gamma"}


def printed(capsys, model, **options):
    with quiet():
        model.print_summary(**options)
    return capsys.readouterr().out


def row(text, label):
    """Return the cells of the one line that starts with a label."""
    (line,) = (line for line in text.splitlines() if line.startswith(f"{label}  "))
    return re.split(r"  +", line)[1:]


def readable(capsys, model):
    """Check every form of the summary, and return its words."""
    text = printed(capsys, model)
    assert max(map(len, text.splitlines())) <= 100
    assert text.count("\ncovariate  ") == bool(len(model.params_))
    others = [printed(capsys, model, style=style) for style in ("html", "latex")]
    for each in [text, *others, model._repr_html_()]:
        assert not re.search(r"\b(nan|inf)\b", each, re.IGNORECASE)
        assert "exp(coef) is the " in each
    return " ".join(text.split())


def test_the_tables_show_the_frames(eyes, capsys):
    model = fit(eyes, corr=ByGroup("type"), formula="trt * type", small_sample=True, **GAMMA)
    text, x = printed(capsys, model, decimals=3), model.summary.loc["type[T.juvenile]"]
    assert row(text, "covariate") == [
        *("coef", "exp(coef)", "se(coef)", "exp(coef) 95% CI", "z", "p", "df")
    ]
    assert row(text, "type[T.juvenile]")[:6] == [
        *(f"{x[name]:.3f}" for name in ("coef", "exp(coef)", "se(coef)")),
        f"{x['exp(coef) lower 95%']:.3f} to {x['exp(coef) upper 95%']:.3f}",
        *(f"{x[name]:.3f}" for name in "zp"),
    ]
    shown = dict(zip(row(text, "correlation"), row(text, "adult"), strict=True))
    low, high = model.correlation_summary.filter(like="kendall tau ").loc["adult"]
    assert shown["tau 95% CI"] == f"{low:.3f} to {high:.3f}"
    words = readable(capsys, model)
    assert "Beside rho, p tests independence" in words
    assert "p tests exponential frailties" in words
    everything = list(model.summary.columns)
    assert row(printed(capsys, model, columns=everything), "covariate") == everything


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, "margins = proportional odds", "On a bound"),
        ({"formula": "1", "cluster_col": None}, "concordance", "rho"),
        ({"rho": 0.3}, "correlation rho kendall tau exchangeable 0.30 0.07", "p tests"),
        ({"rho": 0.3, "frailty_variance": 2, **GAMMA}, "frailty variance gamma 2.00", "bound"),
        ({"rho": 1, **GAMMA}, "p tests exponential", "left out"),
        (GAMMA, "On a bound, the variance has no standard error", "left out"),
        (
            {"fitter": {"penalizer": [0.01, 0.5], "l1_ratio": 1, "margins": 0.5}},
            "The penalty holds 'z2' at zero",
            "One cluster",
        ),
        (
            {"formula": "z1 + I(cluster == 0)", "corr": "independence", "small_sample": True},
            "test = none: too few clusters",
            "penalty",
        ),
        (
            {
                "formula": "bs(z1, df=24)",
                "fitter": {"penalizer": np.full(24, 0.0125), "label": "a long label " * 9},
            },
            "bias from the penalty",
            "holds",
        ),
    ],
)
def test_what_has_no_meaning_is_left_out_or_explained(df, capsys, options, said, unsaid):
    model = fit(df, **options)
    words = readable(capsys, model)
    assert said in words
    assert unsaid not in words
    assert readable(capsys, model.remove_data()) == words


def test_without_dependence_the_variance_has_no_test(capsys):
    df = simulate(40, seed=1).sort_values("time")
    df["cluster"] = np.minimum(np.arange(len(df)), np.arange(len(df))[::-1])  # early with late
    words = readable(capsys, fit(df, formula="1", **GAMMA))
    assert "On a bound, rho has no standard error" in words
    assert "With rho at 0 the data say nothing of the frailties' variance" in words


def test_an_infinite_coefficient_has_no_test(df, capsys):
    with pytest.warns(ConvergenceWarning):
        model = fit(df.assign(never=(1 - df["event"]) * (df.index % 2)))
    assert "'never' runs off to infinity" in readable(capsys, model)
    assert row(printed(capsys, model), "never")[2:] == ["-"] * 4


def test_intervals_and_tests_that_are_missing_say_why(df, model, capsys):
    model.remove_data().alpha = 0.1
    model._results.memo.likelihood_ratios.clear()  # as if that refit had failed
    words = readable(capsys, model)
    assert "left out: they were not found at this level before remove_data()" in words
    assert "ratio test = none. This test needs the training data" in words
    with pytest.warns(ConvergenceWarning):
        stopped = fit(df, fit_options={"max_steps": 1})
    assert "left out: the fit, or a refit" in readable(capsys, stopped.remove_data())


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"formula": "rx"}, "p tests that there is no frailty"),
        ({"formula": "rx", "frailty_variance": 2}, "shared within clusters (variance held fixed)"),
        ({"formula": "rx", "cluster_col": "mixed"}, "no standard error: this is Cox's model"),
    ],
)
def test_a_shared_frailty_has_no_margins_or_rho(capsys, options, said):
    # Events are dealt out evenly. An unstable sort would order the ties by the kind of processor.
    rats = datasets.load_rats().sort_values(["status", "time"]).assign(mixed=np.arange(300) % 10)
    with quiet():
        model = SharedFrailtyFitter().fit(
            rats, "time", "status", **{"cluster_col": "litter"} | options
        )
        effects = repr(model.standardize(rats, "rx", [0, 1], 100))
    words = readable(capsys, model)
    assert said in words
    assert "exp(coef) is the hazard ratio within a cluster" in words
    assert ("not the population's ratio" in words) == (model.frailty_variance_ > 0)
    assert ("extrapolation" in words) == ("frailty_variance" not in options)
    assert f"variance</th><td>{model.frailty_variance_:.2f}" in model._repr_html_()
    assert not re.search("margins|rho|correlation|left out", words + effects + model._repr_html_())


def test_start_stop_rows_and_intervals(df, capsys):
    df = df.assign(start=0.0, id=df.index, upper=df["time"].where(df["event"] == 1) * 1.5)
    fitter, options = MarginalFrailtyFitter(margins="hazards"), {"formula": "z1"}
    fitter.fit_time_varying(df, "event", "start", "time", id_col="id", **options)
    assert "a ratio of their rates" in readable(capsys, fitter)
    fitter.fit_interval_censoring(df, "time", "upper", **options)
    assert readable(capsys, fitter).endswith("exp(coef) is the marginal hazard ratio.")


@pytest.mark.parametrize(("length", "has_z"), [(39, True), (45, False), (70, True)])
def test_long_names_never_part_the_numbers_of_a_row(df, capsys, length, has_z):
    text = printed(capsys, fit(df.rename(columns={"z1": "x" * length}), corr="independence"))
    assert ("z" in row(text, "covariate")) == has_z
    assert max(map(len, text.splitlines())) <= 100
    name = "x" * length
    assert (f"\n{name}\n" in text) == (length == 70)
    assert len(row(text.replace(f"{name}\n", name), name)) == 5 + has_z


def test_a_table_may_have_two_levels_of_labels():
    index = pd.MultiIndex.from_tuples([(1, "age"), ("a&b", "x")], names=["cause", "covariate"])
    table = render.format_table(pd.DataFrame({"z": [-0.001, np.nan]}, index), 2)
    report = render.Report("Title", [], [table], [], ["5% of it"])
    lines = ["cause  covariate     z", "1      age        0.00", "a&b    x             -"]
    assert render.as_ascii(report).splitlines()[2:5] == lines
    assert "<tr><th>a&amp;b</th><th>x</th><td>-</td></tr>" in render.as_html(report)
    latex = render.as_latex(report)
    assert latex.startswith(r"\begin{tabular}{llr}")
    assert latex.endswith("a\\&b & x & - \\\\\n\\end{tabular}\n\n5\\% of it")


def test_standardized_effects_fit_a_page(eyes):
    model = fit(eyes, formula="trt * type", corr="independence")
    early = repr(model.standardize(eyes, "trt", [0, 1], 0.01))
    assert row(early, "Risk ratio, trt=1 vs trt=0") == ["-", "-", "-"]
    assert "A dash marks" in early
    long = repr(model.standardize(eyes, ["trt", "type"], [[0, "juvenile"], [1, "adult"]], 40))
    assert max(map(len, long.splitlines())) <= 100
    assert "compared with = trt=0, type=juvenile" in long
    assert "dash" not in long
    assert row(repr(model.standardize(eyes, "trt", [0], 40)), "At time = 40")[-1] == "95% CI"


def ended_at(share):
    """Return pairs whose follow-up ends when this share of them have failed."""
    df = simulate(300, cluster_size=2, censoring=None, seed=2)
    end = df["time"].quantile(share)
    return df.assign(event=df["time"] <= end, time=df["time"].clip(upper=end))


@pytest.mark.parametrize("share", [0.12, 0.22, 0.3])
@pytest.mark.parametrize(
    "options", [{}, {"fitter": {"baseline_estimation_method": "spline", "margins": "hazards"}}]
)
def test_tau_is_called_an_extrapolation_if_few_lifetimes_end(share, options, capsys):
    model = fit(ended_at(share), formula="1", **options).remove_data()
    words = " ".join(printed(capsys, model).split())
    assert ("extrapolation" in words) == (share < 0.25)
    assert (f"only about {share:.0%} of them" in words) == (share < 0.25)


def test_tau_is_not_advised_where_it_is_an_extrapolation(capsys):
    words = " ".join(printed(capsys, fit(ended_at(0.12), formula="1", **GAMMA)).split())
    assert "say little about" in words
    assert "predict_joint_survival" in words
    assert "report that" not in words
    assert "tau" not in printed(capsys, fit(ended_at(0.12), corr="independence"))


def test_the_share_of_lifetimes_comes_from_the_curve_and_not_its_last_step():
    rng = np.random.default_rng(0)
    life, leaves = rng.exponential(size=2000), rng.exponential(0.2, 2000)
    df = pd.DataFrame({"time": np.minimum(life, leaves), "event": life < leaves})
    df.loc[df["time"].idxmax(), "event"] = True
    # A sixth are seen to fail. A twentieth are left at log(20) / 6, by when 39% have failed.
    model = fit(df, None, fitter={"margins": "hazards"})
    assert share_of_lifetimes_seen(model._model) == pytest.approx(1 - 20 ** (-1 / 6), abs=0.06)


def test_the_measure_that_is_advised_for_tau_does_not_rest_on_the_family():
    design = {"rho": 0.5, "frailty_variance": 8, "censoring": None, "follow_up": 1e9}
    df = simulate(3000, cluster_size=2, coef={"z1": 0.0}, seed=1, **design)
    end = df["time"].quantile(0.12)
    df = df.assign(event=df["time"] <= end, time=df["time"].clip(upper=end))
    taus = []
    for rho in (0.5, 1.0):
        model = fit(df, formula="1", rho=rho, **GAMMA)
        each = model.predict_survival_function(df[:2], [end]).sum(axis=1).item()
        both = model.predict_joint_survival(df[:2], [end]).iloc[0, 0] + 1 - each
        assert both == pytest.approx(df.groupby("cluster")["event"].all().mean(), rel=0.1)
        taus.append(model._model.frailty.kendall_tau(np.array([rho]))[0])
    assert taus[1] > 3 * taus[0]


@pytest.mark.parametrize("likelihood", ["pairwise", "full"])
def test_the_cure_for_the_cap_suits_gap_times(capsys, likelihood):
    df = simulate(60, rho=1, frailty_variance=4, seed=1)
    words = readable(capsys, fit(df, likelihood=likelihood))
    assert "at the cap" in words
    assert ("SharedFrailtyFitter" in words) == (likelihood == "full")
