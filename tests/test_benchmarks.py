"""The benchmarks read their models rightly and count fairly, and the docs hold the figures of the saved results."""

import shutil
import subprocess

import pyomo.environ as pyo
import pytest

from newtonmodel import NewtonSolverFactory
from tests.benchmarks import comparisons, integer, interfaces, libraries, pages, peers, tools
from tests.benchmarks.__main__ import ROOT, saved
from tests.benchmarks.gams import Formula, read_gams
from tests.benchmarks.matpower import read_matpower

GAMS = """* a comment; with a semicolon
Variables  x1,x2,x3,objvar;
Positive Variables x2;
Equations  e1,e2,e3;
e1..  - (sqr(x1 - 3) + POWER(x2 - 2,2)) - x3
     + 2*objvar =E= 1;
e2..    x1 + 1E-1*x3 =L= 2.4;
e3..    x2 - x1 =G= -1;
x3.fx = 4; x1.l = 1;
Model m / e1,e2,e3.x2 /;
Solve m using MPEC minimizing objvar;
"""


@pytest.mark.parametrize(("text", "value"), [("- 2**2 + 1", -3), ("8/2/2 - 1 - 1", 0), ("2*(-a)**2", 18), ("1e+1", 10)])
def test_gams_formulas(text, value):
    assert Formula(text, {"a": 3.0}).above(0) == value


def test_a_gams_model_with_complementarity():
    """x2 is max(x1 - 1, 0), and x1 is at most 2."""
    m = read_gams(GAMS)
    assert peers.timed(NewtonSolverFactory("sqp"), m)["objective"] == pytest.approx((1 + 1 + 1 + 4) / 2)
    assert [m.x[name].value for name in ("x1", "x2")] == pytest.approx([2, 1])


def test_an_answer_that_is_not_feasible_does_not_count(hs71):
    class Boastful:
        def solve(self, model, timelimit):
            results = NewtonSolverFactory().solve(model)
            pyo.assert_optimal_termination(results)
            model.x[2].value += 1e-4
            return results

    assert peers.timed(Boastful(), hs71) == {"fault": "not feasible"}


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_set_is_fetched_once_and_alone(tmp_path):
    home = tmp_path / "host" / libraries.LIBRARIES["applied"].repository
    for name in ("PrincetonLib/Some Topic/Scalar_models/Hs1.gms", "PrincetonLib/Some Topic/Indexed_models/hs1.gms"):
        (home / name).parent.mkdir(parents=True)
        (home / name).write_text(GAMS)
    for words in ("init", "add .", "-c user.name=a -c user.email=a@example.org commit -m models"):
        subprocess.run(["git", *words.split()], cwd=home, check=True, capture_output=True)
    files = libraries.fetch("applied", tmp_path / "sets", (tmp_path / "host").as_uri())
    assert list(files) == ["hs1"] and list((tmp_path / "sets").rglob("*.gms")) == [files["hs1"]]
    shutil.rmtree(home)
    assert libraries.fetch("applied", tmp_path / "sets", (tmp_path / "host").as_uri()) == files


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("netlib", {"pilot": "pilot.mps.gz", "pilot.ja": "pilot.ja.mps.gz", "pilot.we": "PILOT.WE.mps"}),
        ("big-lp", {"ken-13": "kennington-ken-13.mps.bz2", "kl02": "meszaros-kl02.mps.mps.bz2"}),
        ("big-grids", {"4917_goc": "pglib_opf_case4917_goc.m", "6470_rte": "6470_rte.m.gz"}),
        ("cute", {"bt1": "bt1.nl.gz", "hs071": "hs071.pyomo.nl", "lch": "lch.py.nl.gz"}),
    ],
)
def test_each_file_is_a_problem_of_its_own(name, files, tmp_path):
    (tmp_path / name).mkdir()
    for file in (*files.values(), "reference.csv"):
        (tmp_path / name / file).touch()
    assert {problem: path.name for problem, path in libraries.in_folder(name, tmp_path).items()} == files


def test_the_tables_count_losses_too():
    def run(seconds, objective=0):
        return {"seconds": seconds, "objective": objective} if seconds else {"fault": "other"}

    pairs = {"a": (run(1), run(8)), "b": (run(2, 1), run(1)), "c": (run(0), run(1)), "d": (run(0), run(0))}
    sets = {"cute": [{"name": name, "ours": ours, "peer": peer} for name, (ours, peer) in pairs.items()]}
    assert list(comparisons.summary(sets, "ipopt"))[-1] == "| CUTE | 4 | 2 | 3 | 2.0 | 0.50 to 8.0 | 1 | 0 : 1 |"
    assert list(comparisons.losses(sets))[-1] == "| CUTE | `c` | `d` | `b` 0.50, `a` 8.00 |"
    assert list(comparisons.headline(sets | {"big": sets["cute"][:1]}))[2:] == [
        "| nonlinear and quadratic, mostly small | Ipopt | 4 | 2 | 3 | 2.0 |",
        "| nonlinear, large | Ipopt | 1 | 1 | 1 | 8.0 |",
    ]


def test_a_power_grid_pays_for_its_load_and_its_losses():
    """A line of resistance 0.1 carries 0.5 to a bus at the voltage 1, so it loses 0.025."""
    m = read_matpower("""mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1.2 0.8; 2 1 50 0 0 0 1 1 0 1 1 1 1;];  % the second has the load
        mpc.gen = [1 0 0 99 -99 1 100 1 200 0;];
        mpc.gencost = [2 0 0 3 0 2 7;];
        mpc.branch = [1 2 0.1 0.2 0 90 0 0 0 0 1 -30 30;];""")
    assert peers.timed(NewtonSolverFactory("sqp"), m)["objective"] == pytest.approx(2 * 52.5 + 7)


def test_each_tool_is_shown_beside_the_solve(monkeypatch):
    monkeypatch.setattr(tools, "MOST_REPEATS", 1)
    row = {"name": "mix"} | tools.measure(tools.product_mix, 30)
    row["seconds"] = dict.fromkeys(row["seconds"], 0.003) | {"solve": 0.002}
    assert list(tools.table([row]))[-1] == "| mix | 27 | 2 |" + " 1.5 |" * 9


def test_an_integer_model_counts_as_solved_only_at_the_best_objective():
    m = read_gams(GAMS.replace("Positive Variables x2;", "Integer Variables x1;").replace("e3.x2", "e3"))
    ours = integer.timed("ours", m)
    assert (ours["objective"], ours["is_convex"], m.x["x1"].value) == (pytest.approx(3), True, 2)
    runs = {
        "ours": ours | {"seconds": 1},
        "bonmin": {"objective": 4, "seconds": 1},
        "scip": {"objective": 3, "seconds": 2},
    }
    assert "| proved convex | 1 | 1 | 0 | 1 | - | 2.0 (2.00 to 2) |" in integer.table(
        [{"name": "a", "kind": "library"} | runs]
    )


def test_both_sides_of_an_interface_solve_the_same_job(tmp_path):
    name, size, job = next(interfaces.jobs(tmp_path))
    ours, peer = interfaces.timed(job, True), interfaces.timed(job, False)
    assert ours["value"] == pytest.approx(peer["value"]) and min(ours["calls"], peer["calls"]) > size
    row = {"name": name, "variables": size, "ours": ours | {"seconds": 0.5}, "peer": peer | {"seconds": 1}}
    assert list(interfaces.table([row]))[-1].endswith(f"| {ours['calls']} | {peer['calls']} | 500.0 | 2.00 |")


def test_the_docs_hold_the_figures_of_the_saved_results(tmp_path):
    (tmp_path / "docs" / "images").mkdir(parents=True)
    names = ["README.md", "docs/benchmarks.md"]
    for name in names:
        shutil.copy(ROOT / name, tmp_path / name)
    pages.publish(saved(), tmp_path)
    assert [(tmp_path / name).read_bytes() for name in names] == [(ROOT / name).read_bytes() for name in names]
