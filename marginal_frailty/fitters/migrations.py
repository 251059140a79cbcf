"""From each stored format to the next. These work on plain data, and import none of our classes."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

TAG = "stored as"
_NEW_IN_2 = {
    "margins": "odds",
    **dict.fromkeys(["baseline_estimation_method", "n_baseline_knots", "knots", "breakpoints"]),
}


def _from_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Separate the fit from the user's attributes, and give the untyped cache its fields."""
    attributes = dict(stored["state"])
    model, timeline = attributes.pop("_result", None), attributes.pop("_timeline", None)
    # Format 1 flattened the attributes too, and so turned a Series into a dict.
    for name in ("penalizer", "l1_ratio"):
        if isinstance(attributes[name], dict) and TAG not in attributes[name]:
            attributes[name] = pd.Series(attributes[name])
    results = None
    if model is not None:
        steps = {**model["baseline"], TAG: "steps"}
        steps["values"] = steps.pop("odds")
        model = {**model, "baseline": steps}
        results = {TAG: "results", "memo": _memo(model.pop("extras")), "model": model}
    flat = {"_fit": results, "_timeline": timeline, **attributes, **_NEW_IN_2}
    return {"format": 2, "flat": flat, "attributes": {}}


def _memo(extras: dict[str, Any]) -> dict[str, Any]:
    limits, tests = {}, {}
    for key, value in extras.items():
        if key.startswith("rho at alpha "):
            alpha = float(key.removeprefix("rho at alpha "))
            limits[alpha] = {
                TAG: "limits",
                "rho": value[:, :2],
                "p_independent": value[:, 2],
                "tau": np.full((len(value), 2), np.nan),
                "variance": np.full(2, np.nan),
            }
        elif key.startswith("likelihood ratio test of "):
            chosen = ast.literal_eval(key.removeprefix("likelihood ratio test of "))
            tests[tuple(chosen)] = {TAG: "test", **value}
    return {
        TAG: "memo",
        "concordance": extras.get("concordance"),
        "limits": limits,
        "likelihood_ratios": tests,
        "baseline_variances": extras.get("baseline variance", {}),
    }


def _from_2(stored: dict[str, Any]) -> dict[str, Any]:
    """Change nothing: each field that format 3 adds has a default that keeps the old meaning."""
    return {**stored, "format": 3}


_RENAMED_IN_4 = {
    "model": {"n_spells": "n_start_stop_rows"},
    "observations": {"spells": "start_stop"},
    "design": {"rivals": "exclusive_dummies"},
}


def _from_3(stored: dict[str, Any]) -> dict[str, Any]:
    """Rename some fields, and keep the old intervals of clusters' effects."""
    return {**stored, "format": 4, "flat": _in_format_4(stored["flat"])}


def _in_format_4(value: Any) -> Any:
    if type(value) is not dict:
        return value
    tag = value.get(TAG)
    names = _RENAMED_IN_4.get(tag, {}) if isinstance(tag, str) else {}
    record: dict[Any, Any] = {
        names.get(key, key): _in_format_4(item) for key, item in value.items()
    }
    if tag == "memo":
        record["estimates_as_known"] = True
    elif tag == "model":
        _name_the_kind(record)
    elif tag == "roles" and record.get("outcome") == "spells":
        record["outcome"] = "start-stop"
    return record


def _name_the_kind(model: dict[str, Any]) -> None:
    """Replace the flags that said which model was fitted by the object that says so."""
    settings = model["settings"]
    flags = {
        "shared": settings.pop("shared", False),
        "two-stage": settings.pop("two_stage", False),
        "subdistribution": model["schema"]["roles"].get("subdistribution", False),
    }
    kind = next((name for name, is_set in flags.items() if is_set), "marginal")
    settings["kind"] = {TAG: f"{kind} model"}
    for part in (model, settings) if flags["shared"] else ():
        part["frailty"] = {**part["frailty"], TAG: "shared gamma"}


MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
}
