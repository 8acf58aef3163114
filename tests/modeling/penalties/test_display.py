"""A penalty form as text, as LaTeX and as a plot."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from newtonmodel import ModelError, OptionError, penalty_form


def test_it_prints_by_the_models_names(workshop):
    form = penalty_form(workshop)
    assert repr(form) == "<PenaltyForm: 4 rows, 2 variables, 5 nonzeros>"
    assert [re.split(r"(?<=\S) {3,}", line) for line in str(form).splitlines()[1:]] == [
        ["f = eps (-3 x - 5 y)", "the objective, negated"],
        ["  + 1/2 plus(3 x + 2 y - 18)^2", "hours, upper limit"],
        ["  + 1/2 plus(-x)^2", "x, lower bound"],
        ["  + 1/2 plus(y - 6)^2", "y, upper bound"],
        ["  + 1/2 plus(-y)^2", "y, lower bound"],
    ]
    workshop.limit = 2e-7
    assert r"\left(3\,\text{x} + 2\,\text{y} - 2 \cdot 10^{-7}\right)_{+}^{2}" in penalty_form(workshop)._repr_latex_()


def test_names_stay_text():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["}$$\\input{a}", "<b>_%#&^~", "\x1b[2J\n\u202e"], bounds=(0, None))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    form = penalty_form(m)
    assert len(lines := str(form).split("\n")) == 5 and all(line.isprintable() for line in lines)
    latex = form._repr_latex_()
    assert not re.search(r"[\\{$_%#&^~<>]", "".join(re.findall(r"\\text\{(.*?)\}", latex)))
    assert not re.search(r"\\input|<b|\x1b|(?<!\\)[$%#]", latex[2:-2])
    assert len(re.findall(r"(?<!\\)\{", latex)) == len(re.findall(r"(?<!\\)\}", latex))


def test_a_large_one_is_abridged():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2000), bounds=(0, None))
    m.add_component("long" * 100, pyo.Constraint(expr=sum(m.x.values()) <= 1))
    form = penalty_form(m)
    for shown in (str(form), form._repr_latex_()):
        assert len(shown) < 3000
        assert all(words in shown for words in ("1,982 more rows", "(1,995 more)", "x[1999]"))


def test_the_plot_shows_the_closed_form(workshop):
    """Each limit is broken by eps times its dual, so the profit is too high by eps (1^2 + 3^2)."""
    above, below = penalty_form(workshop).plot().axes
    (epsilons, profits), violations = above.lines[0].get_data(), below.lines[0].get_ydata()
    small = epsilons < 0.5
    assert profits[small] == approx(36 + 10 * epsilons[small], abs=1e-7)
    assert violations[small] == approx(3 * epsilons[small], rel=1e-3)
    assert above.lines[1].get_ydata() == approx([36, 36]) and below.xaxis_inverted()


def test_the_plot_of_an_infeasible_lp_says_so_and_levels_off():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(2, None))
    m.row, m.cost = pyo.Constraint(expr=m.x <= 0), pyo.Objective(expr=m.x)
    above, below = penalty_form(m).plot([1e-4, 0.1]).axes
    assert "infeasible" in above.get_title()
    assert below.lines[0].get_ydata() == approx([1.05, 1.00005])


def test_what_cannot_be_plotted_is_refused(workshop):
    for epsilons in (0.1, [], [1, 0], [np.nan], "1"):
        with pytest.raises(OptionError, match="list of positive numbers"):
            penalty_form(workshop).plot(epsilons)
    workshop.limit = np.inf
    with pytest.raises(ModelError, match=r"no minimum.*`x` runs away"):
        penalty_form(workshop).plot()
