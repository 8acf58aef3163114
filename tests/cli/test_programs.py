"""A file's arrays give the answer that its Pyomo model gives."""

import json

import pytest

from newtonmodel.cli import main, programs
from newtonmodel.files.solution import as_json

ROWS = "Subject To\n wood: 3 y + 2 x + 1 <= 18.5\n mix: -4 <= x - y <= 1\n idle: x + y >= -inf\n"
FILES = {
    "maximum with a constant": f"Maximize\n 3 x + 5 y + 7\n{ROWS}End",
    "unused column": f"Minimize\n - x - y\n{ROWS}Bounds\n 2 <= spare <= 5\n -3 <= other <= 5\nEnd",
    "integers": f"Maximize\n 3 x + 5 y + 7\n{ROWS}Generals\n x y\nEnd",
    "ordered set": f"Maximize\n 3 x + 5 y\n{ROWS}SOS\n one: S1:: y:2 x:1\nEnd",
    "set without effect": f"Maximize\n 3 x + 5 y\n{ROWS}SOS\n two: S2:: y:2 x:1\nEnd",
    "quadratic": f"Maximize\n 30 x + 5 y + [ -2 x^2 + x * y + y * x - 4 y^2 ] / 2 - 1\n{ROWS}End",
    "no rows": "Minimize\n x\nSubject To\nBounds\n x >= 2\nEnd",
}


def solved(path, capsys, *flags):
    code = main(["solve", str(path), "--json", *flags])
    return code, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("flags", [(), ("--relax-integrality",)])
@pytest.mark.parametrize("kind", FILES)
def test_arrays_and_model_agree(kind, flags, tmp_path, capsys, monkeypatch):
    (path := tmp_path / "plan.lp").write_text(FILES[kind])
    with monkeypatch.context() as patch:
        patch.delattr("newtonmodel.cli.models.solve_model")
        code, ours = solved(path, capsys, *flags)
    monkeypatch.setattr(programs, "needs_no_model", lambda *given: False)
    _, theirs = solved(path, capsys, *flags)
    assert (code, ours["message"]) == (0, theirs["message"])
    for key in ("objective", "bound", "variables", "duals"):
        assert ours[key] == pytest.approx(theirs[key], abs=1e-7)
    unused = dict.fromkeys(ours["reduced_costs"], 0.0)
    assert ours["reduced_costs"] == pytest.approx(unused | theirs["reduced_costs"], abs=1e-7)


def test_crossed_bounds_of_an_unused_column_are_named(tmp_path, capsys):
    (path := tmp_path / "plan.lp").write_text(f"Minimize\n x\n{ROWS}Bounds\n 5 <= spare <= 2\nEnd")
    code, record = solved(path, capsys)
    assert code == 4 and "`x[spare]`" in record["message"]


def test_the_layout_of_the_solution_is_that_of_indented_json():
    record = {"a": "x\ny", "table": {'b",\n': 1.5, "é": None}, "empty": {}, "list": [{"c": [1, 2]}]}
    assert as_json(record) == json.dumps({"format_version": 1} | record, indent=2) + "\n"
