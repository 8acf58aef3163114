import io
import math
import pickle
import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory
from newtonmodel.analysis import kkt_system, plot_convergence, plot_path
from newtonmodel.core.convergence import estimate_convergence
from tests.analysis.builders import build, rosenbrock, state

NAME = r"_cost $\nope{$ <b>"  # not valid as a formula, and hidden from a legend by its underscore


def report_of(model=None, **options):
    return NewtonSolverFactory(**options).solve(model or build([-1.2, 1], rosenbrock)).report


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png")
    return figure.axes[0]


@pytest.mark.parametrize(
    ("steps", "kind", "order"),
    [
        (0.5 ** (2.0 ** np.arange(6)), "quadratic", 2),
        (0.5 ** (1.5 ** np.arange(9)), "superlinear", 1.5),
        (0.01 ** np.arange(6), "linear", 1),
        (0.99 ** np.arange(400) * np.tile([1, 30], 200), "linear", 1),
        ([1.0, 1e-9], "too few steps", math.nan),
        ([5, 10, 8, 8e-3, 2e-5], "too few steps", math.nan),
        (2.0 ** np.arange(20), "too few steps", math.nan),
        ([1.0, 2.0, math.inf, math.nan], "too few steps", math.nan),
        ([], "too few steps", math.nan),
    ],
)
def test_the_order_of_a_known_sequence(steps, kind, order):
    convergence = estimate_convergence(steps)
    assert convergence.kind == kind
    assert convergence.order == pytest.approx(order, abs=0.15, nan_ok=True)


def test_newtons_method_is_quadratic_unless_the_hessian_is_singular():
    assert "quadratic" in str(report_of(build([3], lambda x: pyo.exp(x) - 2 * x)))
    flat = report_of(build([1], lambda x: x**4), globalization="none").convergence
    assert (flat.kind, flat.rate) == ("linear", pytest.approx(2 / 3, rel=0.05))


def test_a_report_can_be_pickled_and_is_escaped_in_a_notebook():
    report = replace(report_of(), message=NAME)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    assert "&lt;b&gt;" in report._repr_html_() and "<b>" not in report._repr_html_()


def test_the_plot_of_a_report_holds_its_residuals():
    report = report_of()
    line = drawn(report.plot()).lines[0]
    assert list(line.get_ydata()[1:-1]) == [record.stationarity for record in report.history[:-1]]


def test_a_solve_without_steps_can_be_plotted():
    report = report_of(build([None], lambda x: x, bounds=(2, 1)))
    assert not drawn(report.plot()).lines and len(drawn(plot_convergence(report)).lines) == 1


def test_labels_are_shown_as_they_are_written():
    legend = drawn(plot_convergence({NAME: report_of(), "pure": report_of(globalization="none")})).get_legend()
    assert [text.get_text().split(" (")[0] for text in legend.get_texts()] == [NAME, "pure"]


def test_paths_run_from_the_start_to_the_optimum_and_names_are_no_formulas():
    model = pyo.ConcreteModel()
    model.add_component(NAME, first := pyo.Var(initialize=-1.2))
    model.y = pyo.Var(initialize=1, bounds=(-0.1, None))
    model.cost = pyo.Objective(expr=rosenbrock(first, model.y))
    report, before = report_of(model), state(model)
    axes = drawn(plot_path(model, [report]))
    assert axes.lines[0].get_xydata()[[0, -1]] == pytest.approx(np.array([[-1.2, 1], [1, 1]]), abs=1e-6)
    assert axes.get_xlabel() == first.name and state(model) == before
    assert [label.get_text() for label in drawn(kkt_system(model).plot()).get_yticklabels()] == [first.name, "y"]


def test_misuse_is_named(monkeypatch):
    three = build([1, 1, 1], lambda x, y, z: x**2 + y**2 + z**2)
    with pytest.raises(ModelError, match="has 3"):
        plot_path(three, [report_of()])
    with pytest.raises(ValueError, match="no path"):
        plot_path(build([1, 1], rosenbrock), [report_of(three)])
    with pytest.raises(TypeError, match=r"results\.report"):
        plot_convergence([])
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        report_of().plot()


def test_a_few_erratic_steps_are_not_called_linear():
    assert estimate_convergence([5.35, 0.975, 0.739, 1.53, 0.904, 0.26, 0.224, 0.0357, 0.00553]).kind == "too few steps"
