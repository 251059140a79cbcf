"""The tree stays readable: imports point downwards, form no circle, and names tell files apart."""

import ast
import importlib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import marginal_frailty
from marginal_frailty import old_names

PACKAGE = Path(marginal_frailty.__file__).parent
LAYERS = [
    {"__init__", "__main__"},
    {"old_names"},
    {"fitters", "simulation", "datasets"},
    {"competing"},
    {"results"},
    {"model_kinds"},
    {"inference"},
    {"estimation"},
    {"model"},
    {"correlation"},
    {"data"},
    {"arrays", "messages", "threads"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
FILES = {file.relative_to(PACKAGE).with_suffix("").parts: file for file in PACKAGE.rglob("*.py")}


def imported(nodes):
    """Yield the package's modules that some statements import."""
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "an import is relative"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, *parts = (prefix + alias.name).split(".")
                if package == "marginal_frailty":
                    names = (parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"])
                    yield next(tuple(name) for name in names if tuple(name) in FILES)


@pytest.fixture(scope="module")
def trees():
    return {name: ast.parse(file.read_text("utf-8")) for name, file in FILES.items()}


def test_imports_point_downwards(trees):
    upwards = [
        f"{FILES[own].name} imports {FILES[other].name}"
        for own, tree in trees.items()
        for other in imported(ast.walk(tree))
        if other[0] != own[0] and DEPTH[other[0]] <= DEPTH[own[0]] != 0
    ]
    assert upwards == []


def test_imports_form_no_circle(trees):
    order = TopologicalSorter({name: set(imported(tree.body)) for name, tree in trees.items()})
    assert set(order.static_order()) == set(FILES)


def test_no_two_files_have_one_name():
    counts = Counter(name[-1] for name in FILES)
    assert [name for name, count in counts.items() if count > 1] == ["__init__"]


@pytest.mark.parametrize(("old", "new"), old_names.MOVED.items())
def test_an_old_name_imports_the_moved_module(old, new):
    scope = {}
    exec(f"import marginal_frailty.{old}; found = marginal_frailty.{old}", scope)
    assert scope["found"] is importlib.import_module(f"marginal_frailty.{new}")
