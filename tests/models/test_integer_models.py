"""The example models with integer variables, each against the best of all its choices."""

from itertools import combinations

import pytest

from models import facility_location, sparse_portfolio
from newtonmodel import NewtonSolverFactory


def best_choice(model, binaries, sizes):
    reports = []
    for chosen in (chosen for size in sizes for chosen in combinations(binaries, size)):
        for index, binary in binaries.items():
            binary.fix(int(index in chosen))
        reports.append(NewtonSolverFactory().solve(model).report)
    return min(report.objective for report in reports if report.status == "optimal")


def test_facility_location():
    m = facility_location.build(4, 8)
    report = NewtonSolverFactory().solve(m).report
    assert report.is_global and report.objective == pytest.approx(best_choice(m, m.open, (2, 3, 4)), rel=1e-4)


def test_sparse_portfolio():
    m = sparse_portfolio.build(7, 2, 0.07)
    report = NewtonSolverFactory().solve(m).report
    assert report.is_global and sum(weight.value > 0 for weight in m.weight.values()) == 2
    assert report.objective == pytest.approx(best_choice(m, m.held, (2,)), rel=1e-4)


@pytest.mark.parametrize(("example", "shown"), [(facility_location, "closed"), (sparse_portfolio, "6 assets: optimal")])
def test_the_examples_run(example, shown, capsys):
    example.main()
    assert shown in capsys.readouterr().out
