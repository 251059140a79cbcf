"""Modules that have moved, under the names that stored objects and older programs use.

A pickle names the module of each class in it, so no entry may ever be removed.
"""

import importlib
import sys
from types import ModuleType

MOVED: dict[str, str] = {
    "base_fitter": "fitters.base_fitter",
    "competing.predictions": "competing.incidence_tables",
    "competing_fitter": "fitters.competing_fitter",
    "cross_validation": "fitters.cross_validation",
    "estimator": "fitters.estimator",
    "fitter": "fitters.marginal_fitter",
    "inference.bootstrap": "results.bootstrap.replicates",
    "interface.predictions": "results.curves.curve_tables",
    "prediction.step_function": "results.curves.step_function",
    "reporting.effects": "results.standardization.effect_tables",
    "storage": "fitters.storage",
    "shared_fitter": "fitters.shared_fitter",
}


def register() -> None:
    """Make each old name import its module's successor."""
    for old, new in MOVED.items():
        parent = sys.modules[__package__]
        *folders, name = old.split(".")
        for folder in folders:
            full = f"{parent.__name__}.{folder}"
            setattr(parent, folder, sys.modules.setdefault(full, ModuleType(full)))
            parent = sys.modules[full]
        module = importlib.import_module(f"{__package__}.{new}")
        sys.modules[f"{__package__}.{old}"] = module
        setattr(parent, name, module)
