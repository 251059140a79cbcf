"""Writes api.md from the docstrings: ``python -m docs.make_api``."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import marginal_frailty

PAGE = Path(__file__).with_name("api.md")
_INTRODUCTION = """# API reference

These names are public, and nothing else is. `help()` on any of them gives its parameters and
results in full. This page is made from the docstrings by `python -m docs.make_api`.
"""


def public_objects() -> Iterator[tuple[str, Any]]:
    """Yield each public function, class and member, with its dotted name."""
    for module in (marginal_frailty, marginal_frailty.correlation, marginal_frailty.datasets):
        prefix = f"{module.__name__}.".removeprefix("marginal_frailty.")
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield prefix + name, value
                yield from _members(prefix + name, value) if inspect.isclass(value) else ()


def _members(prefix: str, cls: type) -> Iterator[tuple[str, Any]]:
    for name, value in inspect.getmembers(cls):
        module = getattr(getattr(value, "fget", value), "__module__", "")
        inherited = name == "describe_pairs" and not inspect.isabstract(cls)
        if name[0] != "_" and module.startswith("marginal_frailty") and not inherited:
            yield f"{prefix}.{name}", value


def _signature(value: Any) -> str:
    if isinstance(value, property):
        return ""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(value).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(parameters))


def render() -> str:
    """Return the page."""
    lines = [_INTRODUCTION]
    owner = None
    for name, value in public_objects():
        summary = inspect.getdoc(value).splitlines()[0].replace("``", "`")
        short = name.rsplit(".", 1)[-1]
        if name == f"{owner}.{short}":
            lines.append(f"- `{short}{_signature(value)}`: {summary}")
        else:
            owner = name
            lines.append(f"\n## {name}\n\n`{short}{_signature(value)}`\n\n{summary}\n")
            attributes = inspect.getdoc(value).partition("Attributes\n----------\n")[2]
            entries = attributes.split("\n\n")[0].replace("\n    ", " | ").splitlines()
            for entry in entries:
                head, *text = entry.split(" | ")
                lines.append(f"- `{head.split(' : ')[0]}`: {' '.join(text).replace('``', '`')}")
    return "\n".join(lines).replace("\n\n\n", "\n\n").rstrip() + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), "utf-8")
