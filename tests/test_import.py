"""The package imports Pyomo and SciPy only when they are needed, and is registered with Pyomo all the same."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import newtonmodel
from tests.files.samples import WORKSHOP_LP, WORKSHOP_MPS

REGISTERED = """
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.core import TransformationFactory
from pyomo.opt import SolverFactory
assert "newtonmodel" in SolverFactory and "newtonmodel.penalty" in ContribFactory
assert "newtonmodel.soften" in TransformationFactory
import sys
assert not any("Watch" in type(item).__name__ for item in [*sys.meta_path, sys.modules["pyomo"].__spec__.loader])
"""


def python(*words):
    environment = os.environ | {"PYTHONPATH": str(Path(newtonmodel.__file__).parents[1])}
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("words", ["--help", "--version", "-v", "solve --help"])
def test_help_and_version_need_no_large_library(words):
    done = python("-X", "importtime", "-m", "newtonmodel", *words.split())
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "newtonmodel" in done.stdout and "argparse" in imported
    assert not imported & {"pyomo", "scipy", "numpy"}


@pytest.mark.parametrize(("name", "text"), [("a.mps", WORKSHOP_MPS), ("a.lp", WORKSHOP_LP)], ids=["mps", "lp"])
def test_a_linear_file_is_solved_without_pyomo(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    done = python("-X", "importtime", "-m", "newtonmodel", "solve", str(tmp_path / name))
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "Optimal" in done.stdout and "scipy.sparse" in imported
    assert not imported & {"pyomo", "scipy.optimize", "networkx", "newtonmodel.integer.search"}


@pytest.mark.parametrize(
    "start",
    [
        "import newtonmodel",
        "import pyomo.environ, newtonmodel",
        "import newtonmodel.modeling.translation",  # as a pickle does: here our own module imports Pyomo
        "import importlib.util, newtonmodel; importlib.util.find_spec('pyomo'); newtonmodel.modeling.penalties.plus",
    ],
)
def test_pyomo_knows_the_solver_whatever_is_imported_first(start):
    assert not python("-c", start + REGISTERED).stderr


def test_type_checkers_see_the_names_that_programs_get():
    nodes = ast.walk(ast.parse(Path(newtonmodel.__file__).read_text(encoding="utf-8")))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    declared = {alias.name: node.module for node in imports for alias in node.names}
    for name in newtonmodel.__all__:
        assert getattr(newtonmodel, name) is getattr(sys.modules[declared[name]], name)
    assert set(newtonmodel.__all__) <= set(dir(newtonmodel))
    assert not hasattr(newtonmodel, "solve_everything")
