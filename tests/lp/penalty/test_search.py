"""Step lengths along a piecewise quadratic function."""

from dataclasses import replace

import numpy as np
import pytest

from newtonmodel.lp.penalty.search import PenaltyLine, armijo_length, exact_length

INF = np.inf
pytestmark = pytest.mark.filterwarnings("ignore:divide by zero")  # the monitor silences it around a solve


def value(line, length):
    activities = line.activities + length * line.rates
    breaches = np.maximum(activities - line.upper, 0) + np.maximum(line.lower - activities, 0)
    return line.cost_rate * length + line.weights @ breaches**2 / 2


@pytest.mark.parametrize("seed", range(20))
def test_no_length_beats_the_exact_one_and_armijos_descends(seed):
    rng = np.random.default_rng(seed)
    activities, rates = rng.normal(size=30), rng.normal(size=30) * 10 ** rng.uniform(-2, 2)
    line = PenaltyLine(
        rng.normal(), activities, rates, rng.choice([-INF, -1, 0], 30), rng.choice([0, 1, INF], 30), rng.random(30)
    )
    if line.slope(0) > 0:
        line = replace(line, cost_rate=-line.cost_rate, rates=-rates)
    length = exact_length(line)
    assert value(line, length) <= min(value(line, length * factor) for factor in (0, 0.5, 0.9999, 1.0001, 2, 100))
    assert value(line, armijo_length(line)) < value(line, 0)


def test_the_exact_search_stops_at_the_first_of_many_minimisers():
    line = PenaltyLine(0.0, np.array([3.0, -9]), np.array([-1.0, 1]), np.full(2, -INF), np.zeros(2), np.ones(2))
    assert exact_length(line) == 3
