"""Limits, interrupts, starts, and what a search shows of itself."""

import io
import pickle
import re
import tracemalloc

import pyomo.environ as pyo
import pytest
from pytest import approx

import newtonmodel as nm
from newtonmodel.integer import display, nodes, tree
from tests.integer.builders import knapsack, plant, solve, wavy


@pytest.fixture(scope="module")
def exact():
    return solve(knapsack(), mip_rel_gap=0)


def assert_honest(report, model, exact):
    assert report.objective == approx(pyo.value(model.worth)) and {x.value for x in model.take.values()} == {0, 1}
    assert all(row.slack() >= 0 for row in model.room.values())
    assert report.objective <= exact.objective + 1e-6 and report.bound >= exact.objective - 1e-6
    assert report.gap == approx((report.bound - report.objective) / report.objective)


@pytest.mark.parametrize("options", [{"mip_rel_gap": 0.05}, {"mip_abs_gap": 250}])
def test_a_wider_gap_ends_the_search_sooner(options, exact):
    report = solve(m := knapsack(), **options)
    assert_honest(report, m, exact)
    assert report.is_global and report.nodes < exact.nodes and exact.gap == 0
    assert report.bound - report.objective <= options.get("mip_abs_gap", 0.05 * report.objective)


def test_the_node_limit(exact):
    report = solve(m := knapsack(), mip_max_nodes=20)
    assert (report.status, report.stopped_by, report.nodes, report.is_global) == (
        "maxIterations",
        "mip_max_nodes",
        20,
        False,
    )
    assert_honest(report, m, exact)


def test_the_time_limit_returns_the_best_point_with_its_gap():
    m = knapsack(120, 15)
    for variable in m.take.values():
        variable.value = 0
    results = nm.NewtonSolverFactory().solve(m, timelimit=0.3)
    report = results.report
    assert (report.status, report.is_global) == ("maxTimeLimit", False) and report.objective == approx(
        pyo.value(m.worth)
    )
    assert (results.problem.lower_bound, results.problem.upper_bound) == (report.objective, report.bound)
    assert report.gap > 0


@pytest.mark.parametrize("moment", [25, 26, 40])
def test_ctrl_c_does_too(moment, exact, monkeypatch):
    pops, pop = iter(range(moment, -1, -1)), nodes.OpenNodes.pop

    def interrupted(*arguments):
        node = pop(*arguments)
        if not next(pops):
            raise KeyboardInterrupt
        return node

    monkeypatch.setattr(nodes.OpenNodes, "pop", interrupted)
    report = solve(m := knapsack())
    assert (report.status, report.stopped_by) == ("userInterrupt", "Ctrl-C") and "of the optimum" in report.message
    assert_honest(report, m, exact)


def test_a_search_that_is_stopped_before_any_point_says_so():
    report = solve(knapsack(), mip_max_nodes=0)
    assert "before any feasible point" in report.message and (report.bound, report.iterations) == (None, 0)


def test_the_callback_sees_each_incumbent_and_may_stop(exact):
    m, seen = knapsack(), []
    report = solve(m, callback=lambda step: seen.append((step.objective, step[m.take[0]])) or len(seen) == 2)
    assert (report.stopped_by, len(seen)) == ("callback", 2) and seen[1] == (report.objective, m.take[0].value)
    assert_honest(report, m, exact)


def test_the_models_values_are_a_first_incumbent_even_if_some_are_missing(exact):
    solve(m := knapsack(), mip_rel_gap=0)
    assert solve(m, mip_max_nodes=0).objective == approx(exact.objective)
    m.take[0].value = m.take[1].value = None
    assert solve(m, mip_max_nodes=0).objective == approx(exact.objective)
    m = plant()
    m.build.value = 1
    assert solve(m, mip_max_nodes=0).objective == approx(10)


def test_a_re_solve_reuses_the_last_answer_though_it_was_not_loaded(exact):
    m, solver = knapsack(), nm.NewtonSolverFactory(mip_rel_gap=0)
    solver.solve(m, load_solutions=False)
    m.more = pyo.Constraint(expr=sum(m.take.values()) >= 1)
    report = solver.solve(m, options={"mip_max_nodes": 0}).report
    assert (report.start.phase, report.objective) == ("start", approx(exact.objective))


def test_a_re_solve_follows_the_data():
    m, solver = plant(), nm.NewtonSolverFactory()
    for price, cost in (10, 10), (20, 16), (3, 3):
        m.price = price
        assert solver.solve(m).report.objective == approx(cost)


@pytest.mark.parametrize("build", [knapsack, wavy])
def test_runs_are_repeatable(build):
    first, second = solve(build()), solve(build())
    assert [(m.nodes, m.incumbent, m.bound) for m in first.timeline] == [
        (m.nodes, m.incumbent, m.bound) for m in second.timeline
    ]


def test_open_nodes_take_no_more_than_is_counted_for_them():
    peaks = {}

    def go_on(self, *arguments, inner=tree.Tree._go_on):
        peaks[len(self.open)] = self.open
        return inner(self, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree.Tree, "_go_on", go_on)
        solve(knapsack(50, 10), mip_max_nodes=500)
    waiting = peaks[max(peaks)]
    stored = pickle.dumps(waiting)
    tracemalloc.start()
    copy = pickle.loads(stored)
    taken = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(copy) > 100 and taken < 1.5 * waiting.bytes < 2000 * len(copy)


def test_when_memory_is_short_the_search_goes_depth_first(exact, monkeypatch):
    monkeypatch.setattr(nodes, "MEMORY", 3 * nodes.OVERHEAD)
    counts, progress = [], display.Display.progress
    monkeypatch.setattr(
        display.Display, "progress", lambda self, *state: counts.append(state[1]) or progress(self, *state)
    )
    assert solve(knapsack(), mip_rel_gap=0).objective == approx(exact.objective)
    assert max(counts) <= 4 + 20


def test_the_log_has_the_usual_columns(capsys):
    report = solve(knapsack(), tee=True)
    log = capsys.readouterr().out
    assert "with 20 integer variables" in log and re.search(r"nodes +open +incumbent +bound +gap +seconds", log)
    last = re.findall(r"^ +(\d+) +(\d+) +(\S+) +(\S+) +(\S+)% ", log, re.M)[-1]
    assert list(map(float, last)) == approx(
        [report.nodes, 0, report.objective, report.bound, 100 * report.gap], abs=0.01
    )


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_gets_a_progress_bar(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(display, "PATIENCE", 0)
    solve(knapsack())
    assert ("incumbent" in screen.getvalue()) == is_terminal == bool(screen.getvalue())


def test_the_plot_shows_incumbent_and_bound_over_time(exact):
    (axes,) = exact.plot().axes
    incumbent, bound = axes.lines
    assert (incumbent.get_label(), bound.get_label(), axes.get_xlabel()) == ("incumbent", "bound", "seconds")
    assert incumbent.get_ydata()[-1] == bound.get_ydata()[-1] == exact.objective
    assert [line.get_label() for line in solve(wavy()).plot().axes[0].lines] == ["incumbent"]


def test_relax_integrality_keeps_its_meaning():
    report = solve(m := plant(), relax_integrality=True)
    assert (m.build.value, report.objective, report.nodes) == (approx(0.35), approx(3.75), 0)
