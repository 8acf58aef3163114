import numpy as np
import pytest

from models import efficient_frontier as portfolio
from models import predictive_control as cart


def regulator_gain():
    """By iterating Riccati's equation, which the model does not do."""
    cost = np.eye(2)
    for _ in range(500):
        gain = cart.PUSH @ cost @ cart.MOTION / (cart.EFFORT + cart.PUSH @ cost @ cart.PUSH)
        cost = np.eye(2) + cart.MOTION.T @ cost @ (cart.MOTION - np.outer(cart.PUSH, gain))
    return gain


def test_the_controller_saturates_and_then_is_the_regulator():
    states, forces, reports = zip(*cart.control(cart.build()), strict=True)
    assert forces[0] == pytest.approx(-1) and max(map(abs, forces)) <= 1
    assert forces[30:] == pytest.approx(-np.array(states[30:]) @ regulator_gain(), abs=1e-7)
    assert np.abs(states[-1]).max() < 1e-3
    assert np.mean([report.iterations for report in reports[1:]]) < reports[0].iterations / 2


def test_the_frontier_is_mertons_where_all_assets_are_held():
    m, inverse, ones = portfolio.build(), np.linalg.inv(portfolio.COVARIANCE), np.ones(len(portfolio.ASSETS))
    a, b, c = ones @ inverse @ ones, ones @ inverse @ portfolio.MEANS, portfolio.MEANS @ inverse @ portfolio.MEANS
    outcomes = portfolio.frontier(m)
    assert all(outcome.status == "optimal" for outcome in outcomes)
    diversified = [outcome for outcome in outcomes if min(outcome.values.values()) > 1e-4]
    assert len(diversified) >= 4
    for outcome in diversified:
        r = outcome.case["target"]
        assert outcome.objective == pytest.approx((a * r**2 - 2 * b * r + c) / (a * c - b**2))
    assert outcomes[-1].values["share[shares]"] == pytest.approx(1)


@pytest.mark.parametrize(("example", "heading"), [(cart, "position"), (portfolio, "risk")])
def test_the_examples_run(example, heading, capsys):
    example.main()
    assert heading in capsys.readouterr().out
