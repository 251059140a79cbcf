"""What must hold of the answers of any fit, however poor its data."""

import re

import numpy as np

from tests.properties.answers import Accident

SLACK = 1e-9
INTERVALS = {
    "predict_survival_function": "predict_survival_interval",
    "predict_cumulative_incidence": "predict_incidence_interval",
}


def broken_laws(answers):
    return [
        f"{name} {fault}:\n{answer}"
        for name, answer in answers.items()
        for fault in _faults(name.removeprefix("fitters_ "), answer)
    ] + [
        f"{bounds} leaves out the estimate:\n{answers[bounds]}\n{answers[name]}"
        for name in answers
        for curve, interval in INTERVALS.items()
        if curve in name and (bounds := name.replace(curve, interval)) in answers
        if _lies_outside(answers[name], answers[bounds])
    ]


def _faults(name, answer):
    if isinstance(answer, Accident):
        yield "fails by accident"
    elif isinstance(answer, str):
        if name in {"print_summary", "standardize shown"} and type(answer) is str:
            yield from ["prints a nan"] * bool(re.search(r"(?i)\bnan\b", answer))
            yield from ["is over 100 columns wide"] * bool(re.search(".{101}", answer))
    elif name.startswith(("predict_survival_function", "predict_joint_survival")):
        if not _never_falls(1 - np.asarray(answer)) or (np.asarray(answer) < 0).any():
            yield "is no survival curve"
    elif name.startswith(("predict_cumulative_", "predict_joint_incidence")):
        if not _never_falls(np.asarray(answer)):
            yield "is not cumulative"
    elif name.endswith("summary"):
        for lower in answer.filter(like=" lower "):
            estimate, upper = lower.split(" lower ")[0], lower.replace("lower", "upper")
            if estimate in answer and _lies_outside(
                answer[estimate], (answer[lower], answer[upper])
            ):
                yield f"has an interval that leaves out {estimate}"
        if name in {"correlation_summary", "frailty_summary"}:
            yield from _disagreements(name, answer)


def _disagreements(name, table):
    """An interval leaves out the null value just when the test beside it rejects that value."""
    if name == "correlation_summary":
        tested = [("rho", 0.0, 0.025), ("kendall tau", 0.0, 0.025)]
    elif "median hazard ratio" in table:
        tested = [("variance", 0.0, 0.025), ("kendall tau", 0.0, 0.025)]
    else:
        # With rho held, a variance below 1 is allowed and the test has two sides.
        tested = [("variance", 1.0, 0.025), ("variance", 1.0, 0.05)]
    faults = []
    for estimate, null, level in tested:
        ends = table.filter(regex=f"^{estimate} (lower|upper)").assign(p=table["p"]).dropna()
        if ends.shape[1] == 3:
            lower, upper, p = ends.to_numpy().T
            faults.append((((lower > null) | (upper < null)) != (p < level)).any())
    if faults and (all if name == "frailty_summary" else any)(faults):
        yield "has an interval that disagrees with its test"


def _never_falls(values):
    return (values >= np.vstack([np.zeros(values.shape[1]), values[:-1]]) - SLACK).all()


def _lies_outside(estimate, bounds):
    if isinstance(estimate, str) or isinstance(bounds, str):
        return False
    estimate, lower, upper = map(np.asarray, (estimate, *bounds))
    return ((estimate < lower - SLACK) | (estimate > upper + SLACK)).any()
