"""The command line. Most tests call `main` in this process; those of the AMPL protocol also run the real command."""

import json
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from unittest.mock import Mock

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

from newtonmodel.cli import main
from newtonmodel.cli.exits import MEANINGS, Exit
from tests.files.samples import CIRCLE_NL, WORKSHOP_MPS, binary_circle

PAGE = Path(__file__).parents[2] / "docs" / "command-line.md"
SCRIPT = """\
import pyomo.environ as pyo
print("building")
model = pyo.ConcreteModel()
model.x = pyo.Var(initialize=-1.2)
model.y = pyo.Var(initialize=1)
"""
VALLEY = SCRIPT + "model.cost = pyo.Objective(expr=100 * (model.y - model.x**2) ** 2 + (1 - model.x) ** 2)\n"
FILES = {
    "workshop.mps": WORKSHOP_MPS,
    "integer.mps": WORKSHOP_MPS.replace(" UP ", " UI "),
    "infeasible.mps": WORKSHOP_MPS.replace("1.8e+01", "1"),
    "unbounded.mps": WORKSHOP_MPS.replace("wood               3.0", "wood 0").replace(" UP ", " LO "),
    "cut.mps": WORKSHOP_MPS.replace("ENDATA\n", ""),
    "circle.nl": CIRCLE_NL,
    "valley.py": VALLEY,
    "undefined.py": SCRIPT + "model.cost = pyo.Objective(expr=pyo.log(-1 - model.x**2))\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("newtonmodel_options", raising=False)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def run(capsys):
    def run_command(line):
        code = main(shlex.split(line))
        return code, *capsys.readouterr()

    return run_command


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def sol_file(name):
    with open(name) as file:
        return parse_asl_sol_file(file)


@pytest.mark.parametrize("method", ["sqp", "penalty"])
def test_the_answer_has_the_names_of_the_file(run, method):
    code, out, _ = run(f"solve workshop.mps --method {method} --json --solution answer.json")
    answer = strict_json(out)
    assert (code, answer["format_version"], answer["status"], answer["method"]) == (0, 1, "optimal", method)
    assert answer["objective"] == pytest.approx(46)
    assert answer["variables"] == pytest.approx({"chairs": 2, "tables": 6})
    assert answer["duals"] == pytest.approx({"wood": 1, "hours": 1.5})
    assert Path("answer.json").read_text() == out


def test_version_1_of_the_json_keeps_its_keys(run):
    answer = strict_json(run("solve workshop.mps --json")[1])
    keys = "status message objective iterations method violation stationarity complementarity variables reduced_costs"
    assert answer["format_version"] == 1 and {*keys.split(), "duals"} <= answer.keys()


def test_people_get_the_report_once_and_the_values(run):
    for flags in ("", "--tee"):
        code, out, _ = run(f"solve workshop.mps {flags}")
        assert (code, out.count("residuals"), "iter  phase" in out) == (0, 1, bool(flags))
        assert re.search(r"chairs +2\n +tables +6\n", out)


def test_json_output_holds_nothing_else(run):
    code, out, err = run("solve valley.py --json --tee")
    assert (code, strict_json(out)["variables"]) == (0, pytest.approx({"x": 1, "y": 1}))
    assert "building" in err and "iter  phase" in err


def test_a_binary_nl_file_is_solved(run):
    Path("binary.nl").write_bytes(binary_circle())
    answer = strict_json(run("solve binary.nl --json")[1])
    assert answer["variables"] == pytest.approx({"x[0]": -1.5, "x[1]": math.sqrt(1.75)})


def test_a_column_that_nothing_uses_gets_a_value_within_its_bounds(run):
    text = WORKSHOP_MPS.replace("RHS\n", " spare profit 0\nRHS\n").replace("ENDATA", " LO bnd spare 7\nENDATA")
    Path("spare.mps").write_text(text)
    assert strict_json(run("solve spare.mps --json")[1])["variables"]["spare"] == 7
    Path("spare.mps").write_text(text.replace("ENDATA", " UP bnd spare 6\nENDATA"))
    code, out, _ = run("solve spare.mps")
    assert code == Exit.INFEASIBLE and "x[spare]" in out


def test_a_script_may_use_the_name_of_a_suffix(run):
    Path("own.py").write_text(VALLEY + "model.rc = pyo.Param(initialize=1)\nmodel.dual = pyo.Suffix()\n")
    code, out, _ = run("solve own.py --json")
    assert (code, strict_json(out)["reduced_costs"]) == (0, {})


@pytest.mark.parametrize(
    ("line", "code", "status", "words"),
    [
        ("infeasible.mps", 4, "infeasible", "wood"),
        ("unbounded.mps", 5, "unbounded", "chairs"),
        ("valley.py --max-iter 2", 1, "maxIterations", "max_iter"),
        ("undefined.py", 1, "error", "log"),
        ("integer.mps --relax-integrality", 0, "optimal", ""),
        ("integer.mps", 0, "optimal", "bound proves it global"),
        ("integer.mps --mip-max-nodes 0", 1, "maxIterations", "mip_max_nodes"),
        ("integer.mps --method bfgs", 3, "invalidProblem", "chairs"),
        ("cut.mps", 3, "invalidProblem", "cut.mps, line 19: the file ends without ENDATA"),
        ("missing.mps", 3, "invalidProblem", "missing.mps: can't be read"),
        (".", 3, "invalidProblem", "can't be read"),
        ("workshop.mps --solution nowhere/a.json", 3, "invalidProblem", "its folder does not exist"),
        ("workshop.mps --solution a.png --plot a.png", 3, "invalidProblem", "would overwrite a.png"),
        ("workshop.mps --tol many", 2, "invalidProblem", "'tol' must be a positive number"),
        ("workshop.mps --method spq", 2, "invalidProblem", "'sqp'"),
        ("workshop.mps --plot a.doc", 2, "invalidProblem", ".png"),
    ],
)
def test_each_ending_has_its_code_and_valid_json(run, line, code, status, words):
    returned, out, _ = run(f"solve {line} --json")
    answer = strict_json(out)
    assert (returned, answer["status"]) == (code, status)
    assert words in answer["message"]
    assert {"objective", "iterations"} <= answer.keys()


def test_errors_and_warnings_go_to_standard_error(run):
    assert run("solve cut.mps")[:2] == (Exit.REFUSED, "")
    Path("legacy.mps").write_bytes(WORKSHOP_MPS.replace("chairs", "sièges").encode("cp1252"))
    _, out, err = run("solve legacy.mps")
    assert "sièges" in out and err.count("newtonmodel: warning: legacy.mps") == 1


def test_an_interrupt_ends_quietly(run):
    Path("stop.py").write_text("raise KeyboardInterrupt")
    assert run("solve stop.py") == (130, "", "newtonmodel: interrupted\n")


@pytest.mark.parametrize("victim", ["circle.nl", "circle.col"])
def test_an_input_is_never_overwritten(run, victim):
    Path("circle.col").write_text("left\nright\n")
    before = Path(victim).read_text()
    assert run(f"solve circle.nl --solution ./{victim}")[0] == Exit.REFUSED
    assert Path(victim).read_text() == before


def test_a_plot_is_written(run):
    assert run("solve valley.py --plot steps.PNG")[0] == 0
    assert Path("steps.PNG").read_bytes().startswith(b"\x89PNG")


def test_diagnose_names_the_culprit(run):
    code, out, _ = run("diagnose workshop.mps --json")
    assert (code, strict_json(out)) == (0, {"format_version": 1, "findings": [], "unchecked": []})
    code, out, _ = run("diagnose undefined.py --json")
    finding = next(finding for finding in strict_json(out)["findings"] if "cost" in finding["components"])
    assert code == 1 and "log" in finding["message"]
    assert "log" in run("diagnose undefined.py")[1]


def test_help_lists_options_and_codes_and_a_slip_gets_a_suggestion(run):
    code, out, _ = run("solve --help")
    assert code == 0 and all(text in out for text in ("--max-iter", "--no-active-set-finish", *MEANINGS.values()))
    code, _, err = run("solve workshop.mps --max_iter=3")
    assert code == 2 and "Did you mean '--max-iter'?" in err
    assert run("")[0] == 2


def test_the_documented_exit_codes_are_the_real_ones():
    page = PAGE.read_text(encoding="utf-8")
    assert [code for code in Exit if f"| {code.value} | {MEANINGS[code]} |" not in page] == []


def test_the_documented_commands_succeed(run):
    page = "".join(path.read_text(encoding="utf-8") for path in (PAGE, PAGE.with_name("file-formats.md")))
    for name, text in re.findall(r"^cat > (\S+) <<'END'\n(.*?)^END$", page, re.DOTALL | re.MULTILINE):
        Path(name).write_text(text)
    commands = re.findall(r"^newtonmodel (\w+ \w+\.\w+.*)$", page, re.MULTILINE)
    assert commands and [command for command in commands if run(command)[0] != 0] == []


def test_ampl_options_come_from_the_environment_and_then_the_arguments(run, monkeypatch):
    monkeypatch.setenv("newtonmodel_options", "max_iter = 1 hessian 'exact' mumps_pivtol=\"1e-4\"")
    code, _, err = run("circle -AMPL")
    assert (code, sol_file("circle.sol").solve_code) == (0, 400)
    assert "mumps_pivtol" in err
    assert run("circle.nl -AMPL max_iter=100 method=sqp")[0] == 0
    assert sol_file("circle.sol").primals == pytest.approx([-1.5, math.sqrt(1.75)])


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("-AMPL", 2),
        ("-s", 2),
        ("circle -AMPL tol", 2),
        ("circle -AMPL tol=-1", 2),
        ("missing -AMPL", 3),
        ("circle -AMPL output_file=circle.nl", 3),
    ],
)
def test_an_ampl_refusal_writes_no_answer(run, line, code):
    returned, _, err = run(line)
    assert (returned, list(Path().glob("*.sol"))) == (code, [])
    assert err.startswith("newtonmodel: error: ")


@pytest.mark.parametrize("line", ["-s circle", "-s circle.nl tol=1e-9", "circle -s", "-s circle -AMPL"])
def test_the_flag_s_asks_for_a_sol_file(run, line):
    assert run(line)[0] == 0
    assert sol_file("circle.sol").primals == pytest.approx([-1.5, math.sqrt(1.75)])


@pytest.mark.parametrize(
    ("error", "words"), [(ZeroDivisionError("oh"), "ZeroDivisionError: oh"), (MemoryError(), "memory")]
)
def test_no_exception_escapes(run, monkeypatch, error, words):
    monkeypatch.setattr("newtonmodel.cli.commands.solution_record", Mock(side_effect=error))
    code, out, err = run("solve workshop.mps --json")
    assert (code, strict_json(out)["status"]) == (1, "error")
    assert words in err and "Traceback" not in err


@pytest.mark.parametrize("target", [-2, 0.5, 3])
def test_complementarity_is_solved_and_every_row_is_answered(run, target):
    """Each variable is the target, moved to within the bounds that it complements."""
    header = "g3 1 1 0\n 3 3 0 0 0\n 0 0 3 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 0 0 0 0\n 3 0\n 0 0\n 0 0 0 0 0\n"
    rows = "".join(f"C{place}\nn{-target}\nJ{place} 1\n{place} 1\n" for place in range(3))
    Path("pairs.nl").write_text(header + rows + "d1\n0 1\nr\n5 1 1\n5 2 2\n5 3 3\nb\n2 0\n1 1\n0 0 1\n")
    assert run("pairs -AMPL")[0] == 0
    answer = sol_file("pairs.sol")
    assert answer.primals == pytest.approx([max(target, 0), min(target, 1), min(max(target, 0), 1)], abs=1e-6)
    assert (answer.solve_code, answer.duals) == (0, [0, 0, 0])


def test_pyomo_solves_through_its_asl_interface(monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    solver = pyo.SolverFactory("asl:newtonmodel", executable=shutil.which("newtonmodel"))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(None, 1), initialize=0.5)
    model.y = pyo.Var(initialize=1)
    model.product = pyo.Expression(expr=model.x * model.y)
    model.area = pyo.Objective(expr=model.product + pyo.log(model.product), sense=pyo.maximize)
    model.fence = pyo.Constraint(expr=model.x + model.y <= 5)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(solver.solve(model, options={"tol": 1e-10}))
    # At (1, 4) the objective's gradient is (5, 1.25).
    assert (model.x.value, model.y.value) == pytest.approx((1, 4))
    assert (model.dual[model.fence], model.ipopt_zU_out[model.x]) == pytest.approx((1.25, 3.75))


def test_the_module_runs_as_a_command():
    done = subprocess.run([sys.executable, "-m", "newtonmodel", "-v"], capture_output=True, text=True, check=True)
    assert re.fullmatch(r"newtonmodel \d+\.\d+\S*\n", done.stdout)


@pytest.mark.parametrize(
    "words",
    ["cut.mps", "absent.mps", "integer.mps --method bfgs", "workshop.mps --tol -1", "workshop.mps --tool", "--method"],
)
def test_a_refusal_replaces_the_last_solution(run, words):
    assert run("solve workshop.mps --solution answer.json")[0] == 0
    assert run(f"solve --solution=answer.json {words}")[0] in (2, 3)
    assert json.loads(Path("answer.json").read_text())["status"] == "invalidProblem"


def test_an_interrupt_replaces_the_last_solution(run):
    run("solve workshop.mps --solution answer.json")
    Path("stop.py").write_text("raise KeyboardInterrupt")
    assert run("solve stop.py --solution answer.json")[0] == 130
    assert json.loads(Path("answer.json").read_text())["status"] == "userInterrupt"


def test_a_refusal_replaces_no_other_file(run):
    assert run("solve answer.json --solution workshop.mps")[0] == 3
    assert Path("workshop.mps").read_text() == WORKSHOP_MPS


def test_a_refusal_removes_the_last_sol_file(run):
    assert run("circle -AMPL")[0] == 0 and run("circle -AMPL tol=-1")[0] == 2
    assert not Path("circle.sol").exists()


@pytest.mark.parametrize("wanted", [0, 1, 2, 4, 11])
def test_wantsol(run, monkeypatch, wanted):
    monkeypatch.setenv("newtonmodel_options", f"wantsol={wanted}")
    code, out, _ = run("circle")
    found = Path("circle.sol").exists(), "variables\n" in out, "duals\n" in out, "Optimal" not in out
    assert code == 0 and found == tuple(bool(wanted & bit) for bit in (1, 2, 4, 8))


def idle_columns(names, bounds=""):
    columns = "".join(f" {name} cost 1\n" for name in names)
    Path("idle.mps").write_text(f"NAME\nROWS\n N cost\nCOLUMNS\n{columns}BOUNDS\n{bounds}ENDATA\n")


@pytest.mark.parametrize("command", ["solve", "solve --tee", "solve --json", "diagnose"])
@pytest.mark.parametrize("bound", ["UP b {} 1", "MI b {}", "BV b {}"])
def test_no_control_code_reaches_the_terminal(run, command, bound):
    idle_columns([name := "\x1b[2J\x07\u202ex"], f" {bound.format(name)}\n")
    _, out, err = run(f"{command} idle.mps")
    assert (out + err).replace("\n", "").isprintable()


def test_a_huge_name_pads_no_other_line(run):
    idle_columns(["x" * 5000, "y"])
    assert "\n  y  0\n" in run("solve idle.mps")[1]


@pytest.mark.parametrize(("bounds", "code"), [(" UP b z 4\n", 0), (" UP z 4\n", 0), (" LO b z 8\n UP b z 6\n", 4)])
def test_a_column_that_has_only_bounds(run, bounds, code):
    idle_columns(["y"], bounds)
    found, _, err = run("solve idle.mps")
    assert found == code and "'z' is not declared" in err


def test_ranges(run):
    Path("plan.lp").write_text("Maximize\n 3 x + 5 y\nSubject To\n wood: 3 x + 2 y <= 18\nBounds\n y <= 6\nEnd\n")
    code, out, _ = run("solve plan.lp --ranges --json")
    ranges = {"limits": {"wood": [12, None]}, "costs": {"x": [0, 7.5], "y": [2, None]}}
    assert code == 0 and strict_json(out)["ranges"] == ranges
    assert re.search(r"wood\S* +18 +1 +18 +12 +inf", run("solve plan.lp --ranges")[1])
    assert run("solve infeasible.mps --ranges")[0] == Exit.INFEASIBLE
    code, _, error = run("solve valley.py --ranges")
    assert code == Exit.REFUSED and "`cost` is not linear" in error


@pytest.mark.parametrize("command", ["solve", "diagnose"])
def test_a_long_conflict_is_listed_whole(run, command):
    rows = "".join(f" step{k}: x{k + 1} - x{k} >= 1\n" for k in range(30))
    Path("late.lp").write_text(f"Minimize\n x30\nSubject To\n{rows}Bounds\n x30 <= 29.5\nEnd\n")
    out = run(f"{command} late.lp")[1]
    assert all(f"[step{k}]" in out for k in range(30))
    if command == "solve":
        conflict = strict_json(run("solve late.lp --json")[1])["conflict"]
        assert "upper bound of x[x30]" in out and (len(conflict["rows"]), len(conflict["bounds"])) == (30, 2)
