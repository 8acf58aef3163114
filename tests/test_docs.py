"""The docs stay true: their code runs, their links lead somewhere, and the options page is the generated one.

Run this module as a script to rewrite that page.
"""

import re
from pathlib import Path

import pytest

from models import power_flow
from newtonmodel import NewtonSolverFactory
from newtonmodel.core.options import options_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OPTIONS_PAGE = f"""# Options

Give options to `NewtonSolverFactory(method, **options)`, to `solver.options`, or to one call as
`solve(model, options={{...}})`; the later wins. Those that Ipopt also has keep its name, and
[its other options](coming-from-ipopt.md#options) are translated or ignored. This page is generated from the
declarations in `newtonmodel/core/options.py`.

{options_table()}
"""


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "docs"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    assert len(namespace) > 2
    printed = " ".join(capsys.readouterr().out.split())
    for shown in re.findall(r"^```\n\n```text\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE):
        assert " ".join(shown.split()) in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_files_that_the_architecture_page_names_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w./]+(?:\.py|\.md|\.toml|/))`", text)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / "newtonmodel" / path).exists() and not (ROOT / path).exists()] == []


def test_the_picture_shows_the_layers_that_are_enforced():
    enforced = re.search(r"^layers = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(encoding="utf-8"), re.S | re.M)
    drawn = re.findall(r"^│(.*)│", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"), re.M)
    layers = re.findall(r'"(.*)"', enforced[1])
    assert [re.findall(r"\w+", line) for line in drawn] == [re.findall(r"\w+", layer) for layer in layers]


def test_the_sample_log_is_the_one_that_a_solve_prints():
    page = (ROOT / "docs" / "reading-the-log.md").read_text(encoding="utf-8")
    phases, objectives = zip(*re.findall(r"^ +\d+  ([a-z ]+?) +(\d\S+)", page, re.M), strict=True)
    report = NewtonSolverFactory("sqp").solve(power_flow.build()).report
    records = [report.start, *report.history]
    assert list(phases) == [record.phase for record in records]
    assert list(map(float, objectives)) == pytest.approx([record.objective for record in records], rel=1e-3)


def test_the_options_page_is_the_generated_one():
    assert (ROOT / "docs" / "options.md").read_text(encoding="utf-8") == OPTIONS_PAGE


if __name__ == "__main__":
    (ROOT / "docs" / "options.md").write_text(OPTIONS_PAGE, encoding="utf-8")
