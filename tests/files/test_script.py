import gzip
import re
import sys

import pytest

from newtonmodel.files import FileError
from tests.files.samples import WORKSHOP_MPS

CONCRETE = """\
import pyomo.environ as pyo
def make():
    m = pyo.ConcreteModel(name="café")
    m.x = pyo.Var(initialize=3)
    return m
"""
ABSTRACT = """\
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.foods = pyo.Set()
model.most = pyo.Param(model.foods)
model.x = pyo.Var(model.foods, bounds=lambda m, food: (0, m.most[food]))
"""
DATA = "set foods := tea 'café';\nparam most := tea 2 'café' 5;\n"


@pytest.mark.parametrize(
    "ending",
    [
        "model = make()",
        "plant = alias = make()",
        "other = pyo.ConcreteModel()\nmodel = make()",
        "model = pyo.AbstractModel()\ninstance = make()",
        "build_model = make",
        "def pyomo_create_model(options, model_options):\n    return make()",
        "model = make()\nif __name__ == '__main__':\n    raise RuntimeError",
        "import argparse\nargparse.ArgumentParser().parse_args()\nmodel = make()",
    ],
)
def test_the_model_is_found(read, ending):
    assert read("a.py", CONCRETE + ending).x.value == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_data_file_may_be_in_any_encoding(read, tmp_path, encoding):
    (tmp_path / "A.DAT.gz").write_bytes(gzip.compress(DATA.replace("\n", "\r\n").encode(encoding)))
    model = read("a.py", ABSTRACT, tmp_path / "A.DAT.gz")
    assert {food: x.ub for food, x in model.x.items()} == {"tea": 2, "café": 5}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_script_may_have_a_byte_order_mark_and_any_line_ends(read, encoding, ending):
    assert read("A.PY", (CONCRETE + "model = make()").replace("\n", ending).encode(encoding)).name == "café"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CONCRETE.encode("utf-16"), r"a\.py: .*UTF-16.*Save it as UTF-8"),
        (CONCRETE.encode("cp1252"), r"a\.py, line 3: .*(utf|UTF)-8"),
        (b"# coding: hex\n", r"a\.py: .*hex"),
    ],
    ids=["utf-16", "undeclared", "no text codec"],
)
def test_a_script_in_an_encoding_that_python_refuses_is_named(read, content, message):
    with pytest.raises(FileError, match=message):
        read("a.py", content)


def test_a_declared_encoding_is_obeyed(read):
    assert read("a.py", f"# coding: cp850\n{CONCRETE}model = make()".encode("cp850")).name == "café"


def test_a_script_imports_its_neighbours_and_leaves_the_interpreter_as_it_was(read, tmp_path):
    (tmp_path / "neighbour_of_script.py").write_text(CONCRETE, encoding="utf-8")
    before = list(sys.path), list(sys.argv)
    assert read("a.py", "from neighbour_of_script import make\nmodel = make()").x.value == 3
    assert (sys.path, sys.argv) == before


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("x = 1\nx +", "a.py, line 2: SyntaxError"),
        ("def f():\n    return 1 / 0\nf()", "a.py, line 2: ZeroDivisionError"),
        ("raise SystemExit(7)", "a.py, line 1: SystemExit: 7"),
        ("x = 1", "a.py: it has no Pyomo model"),
        ("def build_model():\n    pass", "a.py: `build_model` must return a Pyomo model, not NoneType"),
        (CONCRETE + "a, b = make(), make()", "a.py: it has several models (a, b)"),
        (ABSTRACT, "name its data file after the script"),
    ],
)
def test_a_fault_in_a_script_is_named(read, script, message):
    with pytest.raises(FileError, match=re.escape(message)):
        read("a.py", script)


@pytest.mark.parametrize(
    ("name", "content", "data", "message"),
    [
        ("a.py", ABSTRACT, "set foods := tea;\nparam := := ;", r"a\.dat.*Syntax error.*line \d"),
        ("a.py", ABSTRACT, DATA[:-2], r"a\.dat.*end of file"),
        ("a.py", ABSTRACT, "set foods := tea;", r"a\.py, line 5.*most\[tea\]"),
        ("a.py", ABSTRACT, "# nothing", r"a\.dat: it leaves the model .* without variables"),
        ("a.py", CONCRETE + "model = make()", DATA, r"a\.dat: a data file needs an AbstractModel"),
        ("a.mps", WORKSHOP_MPS, DATA, r"a\.dat: a data file goes with a Pyomo script"),
    ],
    ids=["syntax", "cut off", "missing value", "empty", "concrete", "not a script"],
)
def test_a_fault_in_the_data_is_named(read, tmp_path, name, content, data, message):
    (tmp_path / "a.dat").write_text(data, encoding="utf-8")
    with pytest.raises(FileError, match=message):
        read(name, content, tmp_path / "a.dat")
