"""What must hold of the answers of any fit, however poor its data."""

import re

import numpy as np

from tests.properties.answers import Accident

SLACK = 1e-9
LIMITS = {
    "predict_survival_function": "predict_survival_interval",
    "predict_cumulative_incidence": "predict_incidence_interval",
}


def broken_laws(answers):
    return [
        f"{name} {fault}:\n{answer}"
        for name, answer in answers.items()
        for fault in _faults(name.removeprefix("fitters_ "), answer)
    ] + [
        f"{limits} leaves out the estimate:\n{answers[limits]}\n{answers[name]}"
        for name in answers
        for curve, interval in LIMITS.items()
        if curve in name and (limits := name.replace(curve, interval)) in answers
        if _lies_outside(answers[name], answers[limits])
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
                yield f"has limits that leave out {estimate}"


def _never_falls(values):
    return (values >= np.vstack([np.zeros(values.shape[1]), values[:-1]]) - SLACK).all()


def _lies_outside(estimate, limits):
    if isinstance(estimate, str) or isinstance(limits, str):
        return False
    estimate, lower, upper = map(np.asarray, (estimate, *limits))
    return ((estimate < lower - SLACK) | (estimate > upper + SLACK)).any()
