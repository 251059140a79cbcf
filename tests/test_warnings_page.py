"""The manual's page of warnings quotes every warning, and quotes nothing else."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "marginal_frailty"
PAGE = " ".join((ROOT / "docs" / "warnings.md").read_text("utf-8").split())
QUOTES = re.findall(r'\*\*"(.*?)"\*\*', PAGE)
TREES = {file: ast.parse(file.read_text("utf-8")) for file in sorted(PACKAGE.rglob("*.py"))}


def wording(node: ast.AST) -> str:
    """Return the literal text under a node in its written order, without docstrings."""
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return ""
    return "…".join(filter(None, map(wording, ast.iter_child_nodes(node))))


def is_quoted(quote: str, text: str) -> bool:
    pieces = (re.escape(piece.strip()) for piece in quote.split("…"))
    return re.search(".*?".join(pieces), text, re.DOTALL) is not None


def messages() -> Iterator[tuple[str, str]]:
    """Yield the place and the text of what is passed to ``warn``, or yielded by a check."""
    for file, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warn":
                yield f"{file.name}:{node.lineno}", wording(node.args[0])
            elif isinstance(node, ast.Yield) and file.parent.name == "data_checks":
                yield f"{file.name}:{node.lineno}", wording(node)


def test_every_warning_is_quoted():
    # A call with no sentence of its own passes on a message that was put together elsewhere.
    written = {place: text for place, text in messages() if len(text.split()) > 4}
    assert len(written) > 50
    assert [x for x, text in written.items() if not any(is_quoted(q, text) for q in QUOTES)] == []


def test_every_quote_is_in_the_package():
    texts = [wording(tree) for tree in TREES.values()]
    assert len(QUOTES) > 50
    assert [quote for quote in QUOTES if not any(is_quoted(quote, x) for x in texts)] == []
