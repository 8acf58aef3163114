import re

import pyomo.environ as pyo
import pytest

from newtonmodel.files import FileError, read_model
from tests.files.samples import WORKSHOP_MPS, describe, evaluate


def with_sections(sections):
    return f"ROWS\n N cost\n G need\nCOLUMNS\n x cost 1 need 1\n y need 2\n{sections}\nENDATA\n"


def test_the_model_has_the_names_and_numbers_of_the_file(read):
    model = read("a.mps", WORKSHOP_MPS)
    assert {name: x.bounds for name, x in model.x.items()} == {"chairs": (0, 4), "tables": (0, None)}
    assert {name: (row.lb, row.ub) for name, row in model.row.items()} == {"wood": (None, 18), "hours": (2, 12)}
    assert evaluate(model, model.row["wood"].body, 1, 10) == 23
    assert evaluate(model, model.objective["profit"], 2, 6) == 46
    assert model.objective["profit"].sense == pyo.maximize


@pytest.mark.parametrize(
    "change",
    [
        str.lower,
        lambda text: text.replace("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
        lambda text: text.replace("OBJSENSE\n    MAX", "OBJSENSE\nMAX"),
        lambda text: re.sub(" (rhs|rng|bnd) ", " ", text),
        lambda text: text.replace(".0\n", ".0 $ a note\n").replace(" L  wood", " L  wood *oak"),
        lambda text: text.replace("ROWS\n", "OBJNAME profit\nROWS\n N  other\n"),
        lambda text: text.replace("    tables    hours", "              hours"),
        lambda text: text + "Saved on Monday.\n",
        str.rstrip,
        lambda text: "*SENSE:Maximize\n" + text.replace("OBJSENSE\n    MAX\n", ""),
        lambda text: text.replace("OBJSENSE\n    MAX\n", "* sense: max\n"),
        lambda text: "OBJSENSE\n MAX\n" + text.replace("OBJSENSE\n    MAX\n", ""),
        lambda text: "OBJSENSE MAX\nOBJNAME\n profit\n" + text,
        lambda text: text.replace(" L  hours", "LAZYCONS\n L  hours"),
    ],
    ids=[
        *("lower", "sense", "sense below", "no sets", "comments", "objname", "continued", "notes", "no last newline"),
        *("PuLP's sense", "typed sense", "sense first", "objname first", "lazy"),
    ],
)
def test_dialects_give_the_same_model(read, change):
    assert describe(read("a.mps", change(WORKSHOP_MPS))) == describe(read("a.mps", WORKSHOP_MPS))


@pytest.mark.parametrize("name", ["a b  c", "RANGES", "*RHS*_", "$money", "MARKER", "123456", "x[1,2]"])
def test_a_name_may_look_like_something_else(read, name):
    model = read("a.mps", WORKSHOP_MPS.replace("chairs", name).replace("hours ", name).replace("hours", name))
    assert model.x[name].ub == 4
    assert evaluate(model, model.row[name].body, 1, 10) == 20


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [
        ("G", -3, (5, 8)),
        ("L", 3, (2, 5)),
        ("E", 3, (5, 8)),
        ("E", -3, (2, 5)),
        ("L", 0, (5, 5)),
        ("E", 1e30, (5, None)),
    ],
)
def test_ranges(read, kind, width, limits):
    text = with_sections(f"RHS\n r need 5\nRANGES\n r need {width}").replace(" G ", f" {kind} ")
    row = read("a.mps", text).row["need"]
    assert (row.lb, row.ub) == limits


@pytest.mark.parametrize(
    ("lines", "bounds", "integer"),
    [
        ("LO b x -2", (-2, None), False),
        ("FX b x 3", (3, 3), False),
        ("FR b x", (None, None), False),
        ("FR x 0", (None, None), False),
        ("MI x", (None, None), False),
        ("UP b x 2\n PL b x", (0, None), False),
        ("UP b x 1e30\n LO b x -Infinity", (None, None), False),
        ("UP b x -2", (None, -2), False),
        ("UP b x -2\n LO b x 0", (0, -2), False),
        ("UP b x 2\n UP other x 1", (0, 2), False),
        ("BV b x", (0, 1), True),
        ("LI b x 2", (2, None), True),
        ("UI b x 7", (0, 7), True),
    ],
)
def test_bounds(read, lines, bounds, integer):
    x = read("a.mps", with_sections(f"BOUNDS\n {lines}")).x["x"]
    assert (x.bounds, x.is_integer()) == (bounds, integer)


def test_marked_columns_are_integers_and_binary_unless_bounded(read):
    text = with_sections(" m 'MARKER' 'INTEND'\n z need 1\nBOUNDS\n LO b y 2")
    model = read("a.mps", text.replace("COLUMNS", "COLUMNS\n m 'MARKER' 'INTORG'"))
    assert [(x.bounds, x.is_integer()) for x in model.x.values()] == [
        ((0, 1), True),
        ((2, None), True),
        ((0, None), False),
    ]


def test_repeated_entries_add_up_and_later_sets_are_left_out_with_warnings(read, caplog):
    model = read("a.mps", with_sections(" x need 4\nRHS\n first need 1\n second need 9"))
    assert (evaluate(model, model.row["need"].body, 1, 0), model.row["need"].lb) == (5, 1)
    assert "two entries in the row 'need'" in caplog.text
    assert "Only the first, 'first', is used" in caplog.text


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("*SENSE:Maximize\n" + with_sections("OBJSENSE MIN"), "OBJSENSE is used"),
        ("NAME shop (MAX)\n" + with_sections(""), "it is minimised"),
        (with_sections("ROWS\n N other"), "The first, 'cost', is the objective"),
        (with_sections("BOUNDS\n UP b x 1\n UP b x 2"), "'x' has two different bounds"),
        (with_sections(" m 'MARKER' 'INTORG'\n z need 1"), "'z' has no bounds"),
    ],
)
def test_what_is_left_out_or_assumed_gets_a_warning(read, caplog, text, remark):
    assert read("a.mps", text).objective["cost"].sense == pyo.minimize
    assert remark in caplog.text


def test_an_empty_row_is_kept_since_it_may_be_infeasible(read):
    model = read("a.mps", with_sections("RHS\n r empty 1").replace("COLUMNS", " G empty\nCOLUMNS"))
    assert (model.row["empty"].lb, pyo.value(model.row["empty"].body)) == (1, 0)


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n x y 3",
        "QUADOBJ\n y x 3",
        "QUADOBJ\n x y 3\n y x 3",
        "QSECTION cost\n x y 3",
        "QMATRIX\n x y 3\n y x 3",
    ],
)
def test_quadratic_objectives_are_halved(read, section):
    model = read("a.qps", with_sections(section + "\n y y 4"))
    assert evaluate(model, model.objective["cost"], 2, 5) == 2 + 3 * 2 * 5 + 2 * 5**2


def test_a_file_that_pyomo_wrote_means_the_same(tmp_path):
    source = pyo.ConcreteModel()
    x, y = source.x, source.y = pyo.Var(bounds=(-1, 3), initialize=2), pyo.Var(initialize=5)
    source.cost = pyo.Objective(expr=x**2 + 3 * x * y - y, sense=pyo.maximize)
    source.disc = pyo.Constraint(expr=2 * x**2 + 7 * x * y + y <= 9)
    source.write(str(tmp_path / "a.mps"), io_options={"symbolic_solver_labels": True})
    model = read_model(tmp_path / "a.mps")
    (row,) = model.row.values()
    assert {name: variable.bounds for name, variable in model.x.items()} == {"x": (-1, 3), "y": (None, None)}
    model.x.set_values({"x": 2, "y": 5})
    assert pyo.value(model.objective["cost"]) == pyo.value(source.cost)
    assert pyo.value(row.body) == pyo.value(source.disc.body)


@pytest.mark.parametrize(
    ("sections", "line", "cause"),
    [
        (" z neeed 1", 7, "the row 'neeed' is not declared"),
        (" z need 1 *cost* 2", 7, "the row '*cost*' is not declared"),
        (" z need 1,5", 7, "'1,5' is not a number. Write it with a decimal point"),
        (" z need nan", 7, "'nan' is not a number"),
        (" z need 1_0", 7, "'1_0' is not a number"),
        (" z need 1e999", 7, "'1e999' is infinite"),
        (" z need 1 cost", 7, "expected a column's name"),
        ("RHSS", 7, "'RHSS' is not a section"),
        ("ROWS\n L need", 8, "the row 'need' is declared twice"),
        ("RHS\n r need 1\n r need 2", 9, "the row 'need' has two different values"),
        ("RHS\n r need 1e30", 8, "the limits inf and inf leave no finite value"),
        ("BOUNDS\n UP b x", 8, "the bound 'UP b x' lacks its value"),
        ("BOUNDS\n XX b x 1", 8, "a bound's type must be"),
        ("OBJSENSE\n BEST", 8, "OBJSENSE must be MIN or MAX"),
        ("OBJSENSE MAX\nOBJSENSE MIN", 8, "OBJSENSE is given as both MIN and MAX"),
        ("OBJNAME cost\nOBJNAME need", 8, "OBJNAME names two different rows"),
        ("ROWS\n N next 1 1 1e-6 0", 8, "objectives with priorities and weights"),
        ("QUADOBJ\n x z 1", 8, "the column 'z' is not declared"),
        ("QMATRIX\n x y 1", 7, "QMATRIX is not symmetric in the columns 'x' and 'y'"),
        ("QUADOBJ\n x y 1\n y x 2", 7, "QUADOBJ is not symmetric"),
        ("QUADOBJ\n x y 1\n x y 1", 9, "the entry for 'x' and 'y' is given twice"),
        ("QSECTION need", 7, "QSECTION is not supported for a constraint"),
        ("BOUNDS\n SC b x 1", 8, "semi-continuous variables"),
        ("SOS\n x 1", 8, "a special ordered set must begin with S1 or S2"),
        ("SOS\n S1 set\n absent 1", 9, "the column 'absent' is not declared"),
        (" S1 set 'MARKER' 'SOSORG'", 7, "special ordered sets"),
        ("CSECTION cone 0.0 QUAD\n x", 8, "cones"),
        ("INDICATORS\n IF need x 1", 8, "indicator constraints"),
        ("ENDATA\nQUADOBJ\n x x 1", 8, "a QUADOBJ section after ENDATA"),
    ],
)
def test_a_fault_gets_its_file_line_and_cause(read, sections, line, cause):
    with pytest.raises(FileError, match=re.escape(f"a.mps, line {line}: {cause}")):
        read("a.mps", with_sections(sections))


def test_a_fault_in_a_fixed_file_is_not_blamed_on_its_blanks(read):
    with pytest.raises(FileError, match="line 19: 'fou' is not a number"):
        read("a.mps", WORKSHOP_MPS.replace("chairs", "a b  c").replace("4.0", "fou"))
