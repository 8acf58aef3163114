"""The example models of `sqp`, each against its known answer."""

import cmath
import importlib
import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from models import (
    chain_on_floor,
    chemical_equilibrium,
    hanging_chain,
    markowitz,
    optimal_control,
    pooling,
    power_flow,
    rocket_car,
)
from newtonmodel import NewtonSolverFactory, check_optimality, multistart


def solved(model):
    results = NewtonSolverFactory("sqp").solve(model)
    pyo.assert_optimal_termination(results)
    return model, results.report


def test_the_chain_nears_the_catenary_as_the_square_of_the_bar():
    def gap(bars):
        m, _ = solved(hanging_chain.build(bars))
        return max(abs(m.y[i].value - hanging_chain.catenary(m.x[i].value)) for i in m.x)

    assert gap(100) < 1e-4
    assert gap(50) / gap(100) == pytest.approx(4, rel=0.02)


def test_the_floor_carries_the_weight_of_the_chain_that_lies_on_it():
    m, _ = solved(chain_on_floor.build())
    assert max(abs(m.y[i].value - chain_on_floor.resting_shape(m.x[i].value)) for i in m.x) < 1e-3
    assert sum(m.rc[y] for y in m.y.values() if y.value == 0) == pytest.approx(chain_on_floor.FLAT, rel=0.01)
    assert all(m.rc[y] == 0 for y in m.y.values() if y.value > 0 and not y.fixed)


def test_the_equilibrium_obeys_mass_action_and_its_duals_are_element_potentials():
    m, _ = solved(chemical_equilibrium.build())
    extent = chemical_equilibrium.extent()
    assert [n.value for n in m.moles.values()] == pytest.approx([1 - extent, 1 - extent, extent, extent], rel=1e-10)
    assert 2 * m.dual[m.balance["H"]] == pytest.approx(math.log(extent / 2), rel=1e-9)


def test_one_step_gives_the_closed_form_portfolio():
    m, report = solved(markowitz.build())
    rows, inverse = np.array([np.ones(4), markowitz.RETURNS]), np.linalg.inv(markowitz.COVARIANCE)
    prices = np.linalg.solve(rows @ inverse @ rows.T, [1, 0.08])
    assert [w.value for w in m.weight.values()] == pytest.approx(inverse @ rows.T @ prices, rel=1e-10)
    assert [m.dual[m.invested], m.dual[m.earning]] == pytest.approx(2 * prices, rel=1e-9)
    assert report.iterations == 1


def test_the_control_follows_the_continuous_optimum():
    m, report = solved(optimal_control.build(200))
    assert report.objective == pytest.approx(math.tanh(1), abs=1e-5)
    assert [m.x[k].value for k in m.x] == pytest.approx([optimal_control.exact_state(k / 200) for k in m.x], abs=1e-5)


def test_the_power_flow_obeys_kirchhoff_fills_the_weak_line_and_prices_at_marginal_cost():
    m, _ = solved(power_flow.build())
    volts = {bus: cmath.rect(m.volt[bus].value, m.angle[bus].value) for bus in power_flow.LOADS}
    leaving = dict(power_flow.LOADS)
    for (a, b), (impedance, _) in power_flow.LINES.items():
        current = (volts[a] - volts[b]) / impedance
        leaving[a] += volts[a] * current.conjugate()
        leaving[b] -= volts[b] * current.conjugate()
    made = {bus: complex(m.real[bus].value, m.reactive[bus].value) for bus in power_flow.PLANTS}
    assert leaving == pytest.approx(dict.fromkeys(leaving, 0) | made, abs=1e-10)
    assert abs(made["dam"]) == pytest.approx(1.3, rel=1e-10)
    for bus, (a, b) in power_flow.PLANTS.items():
        assert m.dual[m.real_balance[bus]] == pytest.approx(a + 2 * b * made[bus].real, rel=1e-9)
    assert "minimum" in str(check_optimality(m))


def test_the_rocket_car_pushes_coasts_and_brakes():
    m, _ = solved(rocket_car.build())
    assert m.time.value == pytest.approx(rocket_car.LEAST_TIME, rel=1e-7)
    assert [m.thrust[t].value for t in (0.2, 0.5, 0.8)] == pytest.approx([4, 0, -4], abs=1e-6)


def test_the_pool_has_haverlys_best_profit():
    m = pooling.build()
    assert multistart(m, starts=12, seed=0)[0].objective == pytest.approx(400)
    assert (m.bought["B"].value, m.sulphur.value) == pytest.approx((100, 1))


@pytest.mark.parametrize("name", sorted(path.stem for path in Path(hanging_chain.__file__).parent.glob("*.py")))
def test_every_example_runs_and_prints(name, capsys):
    importlib.import_module(f"models.{name}").main()
    assert capsys.readouterr().out.strip()
