import re
from pathlib import Path

import newtonmodel
from newtonmodel.cli import main


def test_the_package_the_solver_and_the_command_give_one_version(capsys):
    assert newtonmodel.__version__.startswith(".".join(map(str, newtonmodel.NewtonSolverFactory().version())))
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.split() == ["newtonmodel", newtonmodel.__version__]


def test_the_citation_and_the_changelog_give_that_version():
    root = Path(__file__).parents[1]
    for name, start in {"CITATION.cff": "version:", "docs/changelog.md": "##"}.items():
        assert re.findall(rf"^{start} (\S+)", (root / name).read_text("utf-8"), re.M)[0] == newtonmodel.__version__
