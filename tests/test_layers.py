"""The package's folders import downwards only, so none can form a circle."""

import ast
from pathlib import Path

import marginal_frailty

PACKAGE = Path(marginal_frailty.__file__).parent
LAYERS = [
    {"__init__", "__main__"},
    {"cross_validation", "estimator", "simulation", "datasets"},
    {"competing_fitter"},
    {"competing"},
    {"fitter", "shared_fitter"},
    {"base_fitter"},
    {"interface", "storage"},
    {"reporting", "migrations"},
    {"fitting"},
    {"prediction"},
    {"inference"},
    {"second_stage"},
    {"fitted"},
    {"variance"},
    {"problem"},
    {"subdistribution"},
    {"solvers"},
    {"likelihood"},
    {"model"},
    {"correlation"},
    {"data"},
    {"arrays", "messages", "threads"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imported_parts(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{file} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, *parts = (prefix + alias.name).split(".")
                if package == "marginal_frailty":
                    yield parts[0] if parts and parts[0] in DEPTH else "__init__"


def test_imports_point_downwards():
    upwards = []
    for file in PACKAGE.rglob("*.py"):
        own = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for other in imported_parts(file):
            if other != own and DEPTH[other] <= DEPTH[own] != 0:
                upwards.append(f"{file.relative_to(PACKAGE)} imports {other}")
    assert upwards == []
