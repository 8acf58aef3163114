"""The API reference is complete: every public name, every member of what users are given, every `stopped_by`."""

import ast
import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from sphinx.util.inventory import InventoryFile

import newtonmodel as nm
import newtonmodel.files
from newtonmodel.core.stopped_by import STOPPED_BY
from newtonmodel.nlp.loop import StopReason

ROOT = Path(__file__).parents[1]
SOURCE = [
    node
    for path in sorted((ROOT / "newtonmodel").rglob("*.py"))
    if path.name != "stopped_by.py"
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
]
CALLS = [node for node in SOURCE if isinstance(node, ast.Call)]
# The reasons that only hand over from one phase to the next, and never reach the user.
BETWEEN_PHASES = {"MOVED", "NEARLY", "RESTORED", "SUBPROBLEM", "ASTRAY"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "-W", "--keep-going", "--quiet", str(ROOT / "docs"), str(folder)]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


@pytest.fixture(scope="module")
def documented(site):
    """The full name of everything that has an entry. Sphinx makes none for a member without a description."""
    with open(site / "objects.inv", "rb") as stream:
        inventory = InventoryFile.load(stream, "", lambda folder, page: page)
    return {name for kind, names in inventory.items() if kind.startswith("py:") for name in names}


def is_ours(kind):
    return kind.__module__.startswith("newtonmodel.") and not kind.__name__.startswith("_")


def members(kind):
    """The public fields, properties and methods that our own classes give to `kind`. A static method builds one."""
    names = {item.name for item in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for base in (base for base in kind.__mro__ if base.__module__.startswith("newtonmodel.")):
        names |= {name for name, member in vars(base).items() if not isinstance(member, staticmethod)}
    return {name for name in names if not name.startswith("_")}


def classes_in(thing):
    """Our classes among a result and all that can be reached from it through public members."""
    if isinstance(thing, list | tuple):
        yield from (kind for part in thing for kind in classes_in(part))
    if is_ours(type(thing)):
        yield type(thing)
        if not isinstance(thing, str):  # a status leads to every other
            yield from (kind for name in members(type(thing)) for kind in classes_in(getattr(thing, name)))


def texts_in(expression):
    """The strings that an expression can evaluate to, as far as its text shows."""
    if isinstance(expression, ast.IfExp):
        return texts_in(expression.body) | texts_in(expression.orelse)
    return {expression.value} if isinstance(expression, ast.Constant) and isinstance(expression.value, str) else set()


def called(call):
    return getattr(call.func, "id", None) or getattr(call.func, "attr", None)


def values_of_stopped_by():
    """Whatever the source gives to a variable, a field or a parameter of that name, also by position."""
    values, positions = {reason.value for reason in StopReason if reason.name not in BETWEEN_PHASES}, {}
    for node in SOURCE:
        if isinstance(node, ast.AnnAssign | ast.keyword):
            name = node.arg if isinstance(node, ast.keyword) else getattr(node.target, "id", None)
            values |= texts_in(node.value) if name == "stopped_by" else set()
        elif isinstance(node, ast.Assign) and getattr(node.targets[0], "id", None) == "stopped_by":
            values |= texts_in(node.value)
        elif isinstance(node, ast.ClassDef):
            positions[node.name] = [getattr(n.target, "id", "") for n in node.body if isinstance(n, ast.AnnAssign)]
        elif isinstance(node, ast.FunctionDef):
            names = [parameter.arg for parameter in node.args.args if parameter.arg != "self"]
            positions.update({node.name: names} if "stopped_by" in names else {})
    for call in CALLS:
        for name, argument in zip(positions.get(called(call), ()), call.args, strict=False):
            values |= texts_in(argument) if name == "stopped_by" else set()
    return values


def test_every_public_name_is_in_the_reference(documented):
    names = {f"{module.__name__}.{name}" for module in (nm, newtonmodel.files) for name in module.__all__}
    assert (names | {"newtonmodel.__version__"}) - documented == set()


def test_every_member_of_everything_that_users_are_given_is_in_the_reference(documented):
    m = pyo.ConcreteModel()
    m.least = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(bounds=(0, 2), initialize=1.5)
    m.floor = pyo.Constraint(expr=m.x >= m.least)
    m.cost = pyo.Objective(expr=m.x)
    steps = []
    solver, contrib = nm.NewtonSolverFactory(callback=steps.append), ContribFactory("newtonmodel")
    given = [solver, solver.solve(m).report, steps, solver.sensitivity(m.least), nm.sweep(m, [{"least": 0.5}])]
    given += [function(m) for function in (nm.lagrangian, nm.kkt_system, nm.check_optimality, nm.penalty_form)]
    given += [pyo.TransformationFactory(f"newtonmodel.{name}") for name in ("lp_penalty", "soften")]
    given += [contrib.solve(m).solution_loader]
    m.least = 3
    given += [nm.diagnose(m), solver.solve(m).report]

    kinds = set(classes_in(given))
    assert {"Record", "Counts", "Certificate", "Convergence", "Finding", "Inertia"} <= {kind.__name__ for kind in kinds}
    wanted = {(kind, name) for kind in kinds for name in members(kind)}
    wanted |= {(type(contrib), name) for name in members(type(contrib)) if inspect.ismethod(getattr(contrib, name))}
    paths = {f"{kind.__module__}.{kind.__name__}" for kind in kinds}
    paths |= {f"{kind.__module__}.{kind.__name__}.{name}" for kind, name in wanted}
    assert paths - documented == set()


def test_the_table_has_exactly_the_values_of_stopped_by_that_the_source_uses():
    assert values_of_stopped_by() == set(STOPPED_BY)


def test_every_value_of_stopped_by_and_every_key_of_timings_has_a_row(site):
    keys = {key for call in CALLS if called(call) == "timing" for key in texts_in(call.args[0])}
    entries = [
        node for node in SOURCE if isinstance(node, ast.Subscript) and getattr(node.value, "attr", "") == "timings"
    ]
    keys |= {key for entry in entries for key in texts_in(entry.slice)}
    assert "derivatives" in keys
    page = (site / "api.html").read_text(encoding="utf-8").replace('</span> <span class="pre">', " ")
    row = '<td><p><code class="docutils literal notranslate"><span class="pre">{}</span>'
    assert [value for value in (*STOPPED_BY, *keys, "total") if row.format(value) not in page] == []
