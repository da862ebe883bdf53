import inspect
import re
import runpy
import sys
import types
from pathlib import Path

import pytest

import alignment.readers
import sweeps
import sweeps.compiled
import sweeps.io
import sweeps.plugin
from sweeps.running.plan import Plan
from sweeps.study.study import blocks_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), vars(script))


@pytest.mark.parametrize("page", pages_with("toml"))
def test_example_studies_are_valid(page, tmp_path):
    for block in blocks(page, "toml"):
        if "[[algorithm]]" in block:
            (tmp_path / "study.toml").write_text(block, "utf-8")
            study = sweeps.Study.read(tmp_path / "study.toml")
            assert blocks_of(study, "algorithm") if study.tune else Plan.of(study).rows


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_plug_in_example_works(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "plug-ins.md").read_text("utf-8")
    (tmp_path / "bowl.py").write_text(
        re.findall(r'title="bowl.py"\n(.*?)^```', page, re.M | re.S)[0]
    )
    monkeypatch.syspath_prepend(tmp_path)
    best = sweeps.minimize(__import__("bowl").Bowl(centre=2)).best_genome
    assert best == pytest.approx([2, 2])


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_is_what_the_parameter_models_say():
    made = runpy.run_path(ROOT / "docs" / "make_reference.py")["reference"]()
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == made


@pytest.mark.parametrize(
    "module",
    [
        *(sweeps, sweeps.analysis, alignment, alignment.readers),
        *(sweeps.plugin, sweeps.compiled, sweeps.io),
    ],
    ids=lambda module: module.__name__,
)
def test_public_functions_explain_their_arguments_and_show_an_example(module):
    functions = [f for name in module.__all__ if inspect.isfunction(f := getattr(module, name))]
    unexplained = [
        (function.__name__, name)
        for function in functions
        for name in inspect.signature(function).parameters
        if not re.search(rf"`{name}\b|(?m:^ +{name}: )", function.__doc__)
    ]
    assert unexplained == []
    uses = {f: rf"{f.__name__}\(|@{f.__name__}" for f in functions}
    assert [f.__name__ for f, use in uses.items() if not re.search(use, f.__doc__)] == []


def test_the_readmes_study_finds_its_optimum(tmp_path):
    for name, text in re.findall(
        r'title="(.*?)"\n(.*?)^```', PAGES[0].read_text("utf-8"), re.M | re.S
    ):
        (tmp_path / name).write_text(text)
    runs = sweeps.run(tmp_path / "first.toml", tmp_path / "out", in_process=True)
    assert runs.best_fitness.max() == pytest.approx(1.25)
