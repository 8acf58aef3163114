import re

import highspy
import pyomo.environ as pyo
import pytest

from newtonmodel import NewtonSolverFactory
from newtonmodel.files import FileError, read_model
from tests.files.samples import WORKSHOP_LP, WORKSHOP_MPS, describe, evaluate

GUROBI_MARK = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"


def with_sections(sections):
    return f"Minimize\n cost: x\nSubject To\n need: x + 2 y >= 0\n{sections}\nEnd\n"


def test_the_model_is_that_of_the_same_mps_file(read, caplog):
    assert describe(read("a.lp", WORKSHOP_LP)) == describe(read("a.mps", WORKSHOP_MPS))
    assert not caplog.text


DIALECTS = {
    "lower": str.lower,
    "short": lambda text: text.replace("Maximize", "MAX").replace("Subject To", "s.t.").replace("Bounds", "bound"),
    "colons": lambda text: re.sub("(Maximize|To|Bounds)\n", r"\1:\n", text),
    "no blanks": lambda text: re.sub(r"(?<=[\d+=:s]) +", "", text),
    "one line": lambda text: " ".join(text.splitlines()[1:]),
    "a word a line": lambda text: re.sub(r"(?<=[+=:]) (?!2.0 t)", "\n", text),
    "stars": lambda text: re.sub(r"(\d) (?=[ct])", r"\1*", text),
    "factor last": lambda text: text.replace("3.0 chairs", "chairs * 6 / 2"),
    "two signs": lambda text: text.replace("+ 5.0", "- -5"),
    "repeats": lambda text: text.replace("5.0 tables", "7 tables - 2 tables"),
    "relations": lambda text: text.replace("<= 18", "=< +18").replace("<= 4", "< 4"),
    "turned": lambda text: text.replace("chairs <= 4.0", "4 >= chairs").replace(
        "2.0 <= 2.0 tables <= 12.0", "12 >= 2 tables > 2"
    ),
    "limit first": lambda text: text.replace("3.0 chairs + 2.0 tables <= 18.0", "18 >= 3 chairs + 2 tables"),
    "no limit": lambda text: text.replace("wood: ", "wood: -inf <= ").replace("End", " tables <= 1e30\nEnd"),
    "typeset": lambda text: text.replace("<=", "\u2264").replace("+ 10", "\u2212 \u221210"),
    "comments": lambda text: text.replace("\n", " \\ a note: <= End\n") + "Saved on Monday.\n",
    "lazy": lambda text: text.replace(" hours", "Lazy Constraints\n hours"),
    "GLPK's constant": lambda text: text.replace(" + 10", "\n\\* constant term = 10 *\\"),
    "HiGHS's empty sections": lambda text: text.replace("End", "bin\ngen\nsemi\nend"),
    "Gurobi's mark": lambda text: GUROBI_MARK + text,
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_give_the_same_model(read, dialect):
    assert describe(read("a.lp", DIALECTS[dialect](WORKSHOP_LP))) == describe(read("a.lp", WORKSHOP_LP))


@pytest.mark.parametrize(
    "name", ["x[1,a]", "x[a-b][2]", "x(1,2)", "~r_4", "e1", "a.b/c", "sièges", "free", "inf", "end", "st", "bin", "max"]
)
@pytest.mark.parametrize("mark", ["", GUROBI_MARK], ids=["plain", "Gurobi"])
def test_a_name_may_look_like_something_else(read, name, mark):
    rows = f" {name}: 2 {name} + y >= 1\n {name} - y <= 3\n"
    model = read("a.lp", f"{mark}min\n {name}\nst\n{rows}bounds\n {name} <= 4\ngen\n {name}\nend\n")
    assert [(x.index(), x.ub, x.is_integer()) for x in model.x.values()] == [(name, 4, True), ("y", None, False)]
    assert [evaluate(model, part, 1, 10) for part in (model.objective["obj"], model.row[name].body)] == [1, 12]
    assert evaluate(model, model.row["c2"].body, 1, 10) == -9


def test_pulp_lists_names_at_the_margin(read):
    model = read("a.lp", "Minimize\nOBJ: bin + end + x\nSubject To\nGenerals\nbin\nend\nx\nEnd\n")
    assert [(x.ub, x.is_integer()) for x in model.x.values()] == [(None, True)] * 3


@pytest.mark.parametrize(
    "mark", ["\\ File written by HiGHS .lp file handler\n", "\\* shop *\\\n"], ids=["HiGHS", "PuLP"]
)
def test_programs_may_start_a_name_with_a_digit(read, mark):
    assert list(read("a.lp", mark + "min\n obj: 1_2 +3 2a -1 .b\nend\n").x) == ["1_2", "2a", ".b"]
    assert list(read("a.lp", mark + "min\n obj: 2a\nend\n").x) == ["a"]
    with pytest.raises(FileError, match=r"found '17'\. If this starts a name, rename it"):
        read("a.lp", mark + "min\n obj: +3 17\nend\n")


def test_only_gurobi_has_operators_in_names(read, caplog):
    text = "Minimize\n a-b + 2y\nEnd\n"
    assert list(read("a.lp", text).x) == ["a", "b", "y"]
    assert list(read("a.lp", GUROBI_MARK + text).x) == ["a-b", "2y"]
    assert "'a-b' is read as the name of one variable" in caplog.text


@pytest.mark.parametrize(
    ("terms", "value"),
    [
        ("[ 2 x ^ 2 + 6 x * y ] / 2", 34),
        ("x + [2 x*x - 6y*x]/2", -24),
        ("- [ x ^2 ] / 2 + y", 3),
        ("0.5 [ x^2 + y**2 ]", 14.5),
        ("x^2 / 4 + 3 x * y", 31),
    ],
)
def test_quadratic_terms_mean_what_they_say(read, terms, value):
    model = read("a.lp", f"min 0 x + 0 y + {terms}\nst\n q: {terms} <= 1\nend\n")
    assert [evaluate(model, part, 2, 5) for part in (model.objective["obj"], model.row["q"].body)] == [value] * 2


@pytest.mark.parametrize(
    ("lines", "bounds", "integer"),
    [
        ("x >= -2", (-2, None), False),
        ("x = 3", (3, 3), False),
        ("x Free", (None, None), False),
        ("x free\n x <= 1", (None, 1), False),
        ("-Infinity <= x <= +inf", (None, None), False),
        ("-1e30 <= x\n 0 <= y", (None, None), False),
        ("x <= -2", (0, -2), False),
        ("x <= 7\nGeneral\n y x", (0, 7), True),
        ("x free\nBinary\n x", (0, 1), True),
        ("x = 1\nBinaries\n x", (1, 1), True),
    ],
)
def test_bounds(read, lines, bounds, integer):
    x = read("a.lp", with_sections(f"Bounds\n {lines}")).x["x"]
    assert (x.bounds, x.is_integer()) == (bounds, integer)


def test_every_row_is_kept_under_a_name_of_its_own(read):
    model = read("a.lp", with_sections(" 0 <= -1\n x + 1 <= 3\n c3: >= 4\n need: y = 5"))
    assert [(name, row.lb, evaluate(model, row.body, 1, 10), row.ub) for name, row in model.row.items()] == [
        ("need", 0, 21, None),
        ("c2", None, 0, -1),
        ("c3:3", None, 2, 3),
        ("c3", 4, 0, None),
        ("need:5", 5, 10, 5),
    ]


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        (with_sections("Bounds\n X <= 1"), "'X' is in neither the objective nor a row"),
        (with_sections("Bounds\n x <= -1"), "its lower bound is still 0"),
        (with_sections("Bounds\n x <= 1\n x <= 2"), "'x' has two different bounds"),
        (with_sections(" x/2 <= 1"), "'x/2' is read as the name"),
        (with_sections(" 2(x + y) <= 1"), "'(x' is read as the name"),
        (with_sections(" log(x) <= 1"), "'log(x)' is read as the name"),
        (with_sections(" x + 17 <= 1"), "It is read as a constant"),
        (with_sections(" need: x <= 1"), "several rows are named 'need'"),
        (with_sections("\\* a note *\\ x <= 1"), "It is ignored"),
        ("min [ x^2 ]\nend\n", "its terms are not halved"),
    ],
)
def test_what_may_not_be_meant_gets_a_warning(read, caplog, text, remark):
    read("a.lp", text)
    assert remark in caplog.text


@pytest.mark.parametrize(
    ("sections", "line", "cause"),
    [
        (" x y <= 1", 5, "expected +, -, <=, >= or =, but found 'y'"),
        (" x <= y", 5, "expected a number, but found 'y'"),
        (" x <= 2 y\n + z <= 3", 5, "expected the end of the row, but found 'y'"),
        (" x <= 1.8d+01", 5, "expected the end of the row"),
        (" x + <= 1", 5, "expected a number or a variable"),
        (" 1,5x <= 1", 5, "'1,5' is not a number. Write it with a decimal point"),
        (" 1e999 x <= 1", 5, "'1e999' is infinite"),
        (" 1e308 x + 1e308 x <= 1", 5, "a coefficient is too large"),
        (" x >= inf", 5, "the limits inf and inf leave no finite value"),
        (" 1 <= x >= 2", 5, "two relations must point the same way"),
        (" [ x ^ 3 ] <= 1", 5, "expected the exponent 2"),
        (" [ x * y * x ] <= 1", 5, "a term may multiply at most two variables"),
        (" [ x ^ 2 <= 1", 5, "expected +, - or ]"),
        (" x / 0 <= 1", 5, "a term is divided by zero"),
        (
            " x <= 1;",
            5,
            "expected the end of the row, but found ';'. Only one number may stand on the right side. If this is lp_",
        ),
        (" y = 1 -> x <= 1", 5, "indicator constraints"),
        ("Bounds\n x + y <= 1", 6, "expected <=, >=, = or free, but found '+'"),
        ("Maximize\n y", 5, "the file has two objectives"),
        ("Semi-Continuous\n x", 5, "semi-continuous variables"),
        ("SOS\n s: S3 :: x:1 y:2", 6, "expected S1:: or S2::"),
        ("SOS\n s: S1 :: x:1 x:2", 6, "'x' is twice"),
        ("General Constraints\n g: x = ABS ( y )", 5, "general constraints"),
        ("End\nBounds", 6, "'Bounds' stands after End"),
        ("End\n x <= 1", 6, "'<=' stands after End"),
    ],
)
def test_a_fault_gets_its_file_line_and_cause(read, sections, line, cause):
    with pytest.raises(FileError, match=re.escape(f"a.lp, line {line}: {cause}")):
        read("a.lp", with_sections(sections))


def test_files_that_pyomo_and_highs_wrote_have_the_optimum_of_the_model(tmp_path):
    source = pyo.ConcreteModel()
    x, y = source.x, source.y = pyo.Var(bounds=(-1, 3)), pyo.Var()
    source.end = pyo.Objective(expr=7 + 9 * x + x * y - x**2 - 2 * y**2, sense=pyo.maximize)
    source.band = pyo.Constraint(expr=(-4, x + 2 * y, 1))
    source.write(str(tmp_path / "pyomo.lp"), io_options={"symbolic_solver_labels": True})
    highs = highspy.Highs()
    highs.silent()
    source.write(str(tmp_path / "source.mps"))
    highs.readModel(str(tmp_path / "source.mps"))
    highs.writeModel(str(tmp_path / "highs.lp"))
    for name in ("pyomo.lp", "highs.lp"):
        # On x + 2 y = 1 the objective is 6.5 + 10.5 x - 2 x^2.
        assert NewtonSolverFactory("sqp").solve(read_model(tmp_path / name)).report.objective == pytest.approx(20.28125)


def test_terms_and_bounds_mean_the_same_whether_or_not_their_words_stand_apart(read):
    rows = "x + 2 y - 1.5e1 z[1] + x - inflow\nst\n a: - x + 3 y\n +4 z[1] - [ x * y ] + y + 7 >= 1\n"
    bounds = "bounds\n -inf <= x <= 4\n y <= 1e30\n 1 <= z[1] <= +inf\n inflow <= 2\nend\n"
    apart = f"min\n {rows}{bounds}"
    assert describe(read("a.lp", apart)) == describe(read("a.lp", re.sub(" ([-+]|<=) ", r"\1", apart)))
    with pytest.raises(FileError, match=r"line 10: the limits 0\.0 and -inf"):
        read("a.lp", apart.replace("inflow <= 2", "inflow <= -inf"))
