"""The manual and the notebooks run, and say what the code does."""

import doctest
import inspect
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import marginal_frailty
from marginal_frailty import simulation
from marginal_frailty.fitters import (
    base_fitter,
    competing_fitter,
    marginal_fitter,
    mixed_fitter,
    shared_fitter,
)

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "marginal_frailty"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python")], ids=lambda x: x.name)
def test_code_runs_and_prints_what_the_page_shows(page, capsys):
    """A block of text shows all that was printed since the one before."""
    names, shown, output = {}, 0, []
    for language, block in re.findall(r"```(python|text)\n(.*?)```", page.read_text("utf-8"), re.S):
        if language == "python":
            exec(block, names)
            output += capsys.readouterr().out.split()
        else:
            assert block.split() == output[shown:]
            shown = len(output)
    assert output


@pytest.mark.parametrize(
    "module",
    [base_fitter, competing_fitter, marginal_fitter, mixed_fitter, shared_fitter, simulation],
)
def test_docstring_examples(module):
    result = doctest.testmod(module)
    assert result.attempted > result.failed == 0


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https)([\w./-]+)#?([\w-]*)\)", page.read_text("utf-8")
    ):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_files_that_the_developers_page_names_exist():
    text = (ROOT / "docs" / "developing.md").read_text("utf-8")
    paths = [
        str(path)
        for top in (PACKAGE, ROOT / "tests", ROOT / "benchmarks")
        for path in top.rglob("*")
    ]
    named = re.findall(r"`([\w/]+(?:\.py|/))`", text.replace("docs/api/", ""))
    assert len(named) > 50
    ends = {name: str(Path("/", name)) for name in {*named} - {"marginal_frailty/", "tests/"}}
    assert [name for name, end in ends.items() if not any(x.endswith(end) for x in paths)] == []


def public_names():
    for module in (marginal_frailty, marginal_frailty.correlation, marginal_frailty.datasets):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield name, value


def public_objects():
    for name, value in public_names():
        yield name, value
        for member, own in inspect.getmembers_static(value) if inspect.isclass(value) else ():
            module = getattr(getattr(own, "fget", own), "__module__", "")
            inherited = member == "describe_pairs" and not inspect.isabstract(value)
            if member[0] != "_" and module.startswith("marginal_frailty") and not inherited:
                yield f"{name}.{member}", getattr(value, member)


def test_the_api_reference_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name, _ in public_names() if f"`{name}`" not in page] == []


def test_the_citation_has_the_packages_version():
    assert f"version: {marginal_frailty.__version__}\n" in (ROOT / "CITATION.cff").read_text(
        "utf-8"
    )


def test_every_public_argument_is_documented():
    for name, value in public_objects():
        text = inspect.getdoc(value)
        assert text, name
        for each in [] if isinstance(value, property) else inspect.signature(value).parameters:
            if each not in {"self", "args", "kwargs"}:
                assert re.search(
                    rf"^(\**\w+, )*\**{each}\b", text.partition("Parameters\n")[2], re.M
                ), name


def printed(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    plain = [output.get("text") or output.data["text/plain"] for output in outputs]
    return "".join(text for text in plain if not text.startswith("<Figure")).split()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_its_stored_output_is_current(path):
    stored = nbformat.read(path, 4)
    fresh = NotebookClient(nbformat.read(path, 4), timeout=300).execute()
    assert printed(fresh) == printed(stored) != []
