import subprocess
import sys

import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError
from newtonmodel.analysis import diagnose
from newtonmodel.modeling.translation import translate
from tests.analysis.builders import build, long_sum, rosenbrock, state


def found(model, **arguments):
    return {finding.kind: set(finding.components) for finding in diagnose(model, **arguments).findings}


@pytest.mark.parametrize(
    "model",
    [
        build([1, 1], rosenbrock),
        build([0, 0], lambda x, y: x + y, circle=lambda x, y: x**2 + y**2 == 1),
        build([None], lambda x: x - pyo.log(x), bounds=(0, None)),
        build([1, 1], a=lambda x, y: x + y == 3, b=lambda x, y: x * y == 2 + x - y),
        long_sum(600),
        pyo.ConcreteModel(),
    ],
)
def test_a_sound_model_has_no_findings_and_stays_as_it_is(model):
    before = state(model)
    diagnosis = diagnose(model)
    assert (diagnosis.findings, diagnosis.unchecked) == ((), ())
    assert state(model) == before


def test_a_conflict_names_no_innocent_row():
    rows = {"low": lambda x, y, z: x + y >= 5, "cap": lambda x, y, z: x <= 2, "other": lambda x, y, z: z - x <= 1}
    model = build([0, 0, 0], lambda x, y, z: x + z**2, **rows)
    model.x[1].setub(1)
    assert found(model) == {"conflict": {"low", "cap", "x[1]"}}


def test_crossed_bounds_conflict():
    assert found(build([None], lambda x: x**2, bounds=(2, 1))) == {"conflict": {"x[0]"}}


def test_a_square_system_can_be_both_over_and_under_determined():
    rows = {"a": lambda x, y, z: x == 1, "b": lambda x, y, z: x**2 == 1, "c": lambda x, y, z: x + y + z == 1}
    findings = found(build([1, 1, 1], lambda *_: 0, **rows))
    assert findings["overdetermined"] == {"a", "b", "x[0]"}
    assert findings["underdetermined"] == {"c", "x[1]", "x[2]"}


@pytest.mark.parametrize("unit", [1, 1e-4, 1e5])
def test_dependent_rows_are_found_by_their_numbers(unit):
    model = build(
        [0] * 5,
        lambda *x: sum(v**2 for v in x),
        a=lambda *x: 0.1 * x[0] + 0.7 * x[1] == 1,
        b=lambda *x: unit * (0.3 * x[1] + x[2]) == unit,
        total=lambda *x: 0.1 * x[0] + x[1] + x[2] == 2,
        innocent=lambda *x: x[2] + x[3] + x[4] == 1,
    )
    assert found(model) == {"dependent": {"a", "b", "total"}}


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 3e-7, 1e-7, 1e-8])
def test_rows_that_are_only_nearly_dependent_are_not_named(angle):
    near = {"a": lambda *x: x[0] + x[1] == 0, "b": lambda *x: x[0] + (1 + angle) * x[1] == 0}
    twins = {"c": lambda *x: x[2] + x[3] + x[4] == 0, "d": lambda *x: 3 * x[2] + 3 * x[3] + 3 * x[4] == 0}
    assert found(build([0] * 5, lambda *x: sum(v**2 for v in x), **near)) == {}
    assert found(build([0] * 5, lambda *x: sum(v**2 for v in x), **near, **twins)) == {"dependent": {"c", "d"}}


def test_rows_that_are_dependent_only_where_they_hold():
    rows = {"a": lambda x, y, z: x + y == 1, "b": lambda x, y, z: z * x + z * y == z}
    assert found(build([1, 2, 3], lambda x, y, z: x**2 + z**2, **rows)) == {"dependent": {"a", "b"}}


def test_bad_scaling_is_found_and_a_scaling_factor_mends_it():
    model = build([1, 1], lambda x, y: x**2 + y**2, huge=lambda x, y: 1e9 * x + 2e9 * y >= 1e9)
    assert found(model) == {"scaling": {"huge"}}
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.huge] = 1e-9
    assert found(model) == {}
    assert found(build([1, 1], lambda x, y: x**2, row=lambda x, y: x + 1e-9 * y >= 1)) == {"scaling": {"x[1]"}}


def test_undefined_expressions_are_named_with_their_operation():
    model = build([-1, 1], lambda x, y: y**2, root=lambda x, y: pyo.sqrt(x) + y <= 4)
    assert found(model) == {"undefined": {"root", "x[0]"}}
    assert "sqrt(-1)" in str(diagnose(model))


def test_integers_unused_variables_and_missing_data_are_reported_not_raised():
    model = build([1, 1, 1], lambda x, y, z: x**2 + y)
    model.x[1].domain = pyo.Binary
    assert found(model) == {"unused": {"x[2]"}} and "integer variables" in diagnose(model).unchecked[0]
    model.price = pyo.Param(mutable=True, initialize=float("nan"))
    model.cost.expr = model.price * model.x[0]
    assert found(model) == {"invalid": {"price", "cost"}}
    with pytest.raises(ModelError, match="ConcreteModel"):
        diagnose("model.py")


def test_a_search_that_runs_out_of_time_is_admitted():
    diagnosis = diagnose(build([9, 9], lambda x, y: x, circle=lambda x, y: x**2 + y**2 == 1), time_limit=0)
    assert not diagnosis.findings and "time_limit" in str(diagnosis)


def test_a_long_chain_gets_a_short_diagnosis():
    model = build([1.0] * 5000, first=lambda *x: x[0] == 1, last=lambda *x: x[-1] == 1)
    model.link = pyo.Constraint(range(4999), rule=lambda m, i: m.x[i] == m.x[i + 1])
    diagnosis = diagnose(model, time_limit=60)
    assert [finding.kind for finding in diagnosis.findings] == ["overdetermined", "dependent"]
    assert len(str(diagnosis)) < 600 and "4995 more" in str(diagnosis)


def test_names_are_text_in_a_notebook():
    model = build([1], lambda x: x**2)
    model.add_component("<script>", pyo.Var())
    assert "&lt;script&gt;" in diagnose(model)._repr_html_() and "<script>" not in diagnose(model)._repr_html_()


def test_the_import_loads_neither_matplotlib_nor_networkx():
    code = "import sys, newtonmodel.analysis; print({'matplotlib', 'networkx'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(("factor", "expected"), [(1, None), (1e8, "4e+06")])
def test_the_slopes_of_a_norm_are_those_in_its_own_variables(factor, expected):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(900), initialize=1e6)
    m.size = pyo.Constraint(expr=factor * pyo.sqrt(sum(x**2 for x in m.x.values())) <= 1e9 * factor)
    assert translate(m).problem.functions.lifted
    messages = [finding.message for finding in diagnose(m).findings if finding.kind == "scaling"]
    assert [message.split(" is ")[1][:5] for message in messages] == ([expected] if expected else [])
