"""Integer variables and special ordered sets, by each way in."""

import json

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
import scipy.optimize as so
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.gdp import Disjunction
from pytest import approx

import newtonmodel as nm
from newtonmodel.cli import main
from newtonmodel.files import read_model
from tests.integer.builders import knapsack, plant, solve, wavy


def tariff(form="SOS2"):
    """Six units cost 44, where the convex hull would give less."""
    m = pyo.ConcreteModel()
    m.bought, m.paid = pyo.Var(bounds=(0, 10)), pyo.Var()
    points, prices = [0, 2, 4, 8, 10], [0, 25, 40, 48, 51]
    m.price = pyo.Piecewise(m.paid, m.bought, pw_pts=points, f_rule=prices, pw_constr_type="EQ", pw_repn=form)
    m.need = pyo.Constraint(expr=m.bought >= 6)
    m.cost = pyo.Objective(expr=m.paid)
    return m


@pytest.mark.parametrize("form", ["SOS2", "BIGM_BIN", "BIGM_SOS1", "CC", "DCC", "DLOG", "LOG", "MC", "INC"])
def test_piecewise(form):
    report = solve(tariff(form))
    assert (report.is_global, report.objective) == (True, approx(44))


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_disjunctions(transformation):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    m.where = Disjunction(expr=[[m.x**2 + m.y**2 <= 1], [(m.x - 4) ** 2 + m.y**2 <= 1], [m.y <= -4]])
    m.reach = pyo.Objective(expr=3 * m.x + 4 * m.y, sense=pyo.maximize)
    with pytest.raises(nm.ModelError, match=r"gdp\.bigm"):
        solve(m)
    pyo.TransformationFactory(transformation).apply_to(m)
    assert (solve(m).status, m.x.value, m.y.value) == ("optimal", approx(4.6, abs=1e-4), approx(0.8, abs=1e-4))
    assert [part.indicator_var.value for part in m.where.disjuncts] == [False, True, False]


def targets(width, **more):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-5, 5))
    m.few = pyo.SOSConstraint(var=m.x, sos=width, **more)
    m.cost = pyo.Objective(expr=sum((x - target) ** 2 for x, target in zip(m.x.values(), (3, 1, 2, -4), strict=True)))
    return m


def test_the_weights_order_a_set_and_fixed_members_keep_their_places():
    assert solve(targets(1)).objective == approx(14)
    assert solve(targets(2, weights={0: 1, 3: 2, 1: 3, 2: 4})).objective == approx(5)
    m = targets(2)
    assert solve(m, relax_integrality=True).objective == approx(10)
    m.x[2].fix(0)
    assert solve(m).objective == approx(14)
    m.x[2].fix(None)
    with pytest.raises(nm.ModelError, match=r"`x\[2\]` is fixed but has no value"):
        solve(m)
    m.x[2].unfix()
    m.x[0].fix(3)
    assert solve(m).objective == approx(20)
    m.x[3].fix(1)
    assert solve(m).status == "infeasible"


def test_a_member_that_no_expression_uses_still_counts():
    m = pyo.ConcreteModel()
    m.x, m.idle = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(1, 2))
    m.part = pyo.Block()
    m.part.one = pyo.SOSConstraint(rule=lambda part: [m.x, m.idle], sos=1)
    m.part.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert (solve(m.part).objective, solve(m).objective) == (0, 0)


def test_a_kernel_model():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(domain_type=pmo.IntegerSet, lb=0, ub=4.5) for _ in range(2))
    m.one, m.gain = pmo.sos1(list(m.x)), pmo.objective(m.x[0] + 2 * m.x[1], sense=pmo.maximize)
    assert solve(m).objective == 8


@pytest.mark.parametrize("extension", ["lp", "mps", "nl"])
@pytest.mark.parametrize(
    ("build", "best"), [(tariff, 44), (lambda: tariff("BIGM_SOS1"), 44), (lambda: tariff("CC"), 44)]
)
def test_the_files_that_pyomo_writes(build, best, extension, tmp_path, capsys):
    build().write(str(path := tmp_path / f"model.{extension}"))
    assert main(["solve", str(path), "--json", "--plot", str(tmp_path / "search.png")]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["objective"], answer["bound"], answer["gap"]) == approx((best, best, 0), abs=1e-2)
    assert answer["nodes"] > 0 and (tmp_path / "search.png").exists()


LP = "Maximize\n 3 a + b + 2 c\nSubject To\n a + b + c <= 9\nBounds\n a <= 1\n b <= 1\n c <= 1\nSOS\n{}\nEnd\n"
MPS = "OBJSENSE\n MAX\nROWS\n N gain\nCOLUMNS\n a gain 3\n b gain 1\n c gain 2\n"
MPS += "BOUNDS\n UP u a 1\n UP u b 1\n UP u c 1\n{}\nENDATA"


@pytest.mark.parametrize(
    ("name", "text", "best"),
    [
        ("a.lp", LP.format(" few: S2:: a:1 b:2 c:3"), 4),
        ("a.lp", LP.format(" s1: S2 :: a : 1 b : -2 c : 3"), 5),
        ("a.lp", LP.format(" S1:: a:1 b:2\n S1:: a:1 c:2"), 3),
        ("a.mps", MPS.format("SOS\n S2 SOS few 1\n  few a 1\n  few b 2\n  few c 3"), 4),
        ("a.mps", MPS.format("SOS\n S2\n  a:1\n  b:-2\n  c:3"), 5),
        ("a.mps", MPS.format("SETS\n S1 one\n S1 two\n  one a 1\n  two a 1\n  one b 2\n  two c 2"), 3),
    ],
)
def test_the_spellings_of_sets(name, text, best, tmp_path):
    (tmp_path / name).write_text(text)
    assert solve(read_model(tmp_path / name)).objective == approx(best)


@pytest.mark.parametrize("seed", range(8))
def test_linprog_agrees_with_highs(seed):
    random = np.random.default_rng(seed)
    A, kinds = random.integers(-3, 9, (8 if seed else 400, 12)), random.random(12) < 0.7
    arguments = -random.uniform(1, 5, 12), A, random.uniform(10, 60, len(A)), A[:1], [12], (0, 7)
    ours, theirs = (linprog(*arguments, integrality=kinds) for linprog in (nm.linprog, so.linprog))
    assert ours.status == theirs.status
    if theirs.success:
        assert ours.fun == approx(theirs.fun, rel=2e-4) and (ours.x[kinds] % 1 == 0).all()
        assert ours.mip_dual_bound <= theirs.fun + 1e-7 and ours.mip_gap <= 1e-4 and ours.mip_node_count >= 1


def test_linprogs_options_and_start():
    arguments = {"c": [-8, -5, -4], "A_ub": [[5, 4, 3]], "b_ub": [7], "bounds": (0, 1), "integrality": 1}
    assert nm.linprog(**arguments).x.tolist() == [0, 1, 1]
    stopped = nm.linprog(**arguments, x0=[1, 0, 0], options={"mip_max_nodes": 0, "mip_rel_gap": 0.1})
    assert (stopped.status, stopped.fun) == (1, -8)
    assert nm.linprog(**arguments, options={"relax_integrality": True}).fun == approx(-10.67, abs=0.01)


@pytest.mark.parametrize("method", ["auglag", "penalty"])
def test_the_other_methods_for_constraints_search_too(method):
    assert solve(plant(), method).objective == approx(10)


def test_the_newer_interface():
    results = ContribFactory("newtonmodel").solve(m := plant())
    assert (results.incumbent_objective, results.objective_bound) == approx((10, 10), rel=1e-4) and m.build.value == 1
    loose = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    results = ContribFactory("newtonmodel").solve(knapsack(), solver_options={"mip_max_nodes": 0}, **loose)
    assert results.solution_status is SolutionStatus.noSolution


def test_sweep_and_multistart():
    assert [row.objective for row in nm.sweep(plant(), [{"price": 20}, {"price": 3}])] == approx([16, 3])
    assert nm.multistart(m := wavy(), 3)[0].objective == approx(np.sin(5) + 0.004) and m.n.value == 5


def test_the_tools_for_continuous_models_say_so():
    solver = nm.NewtonSolverFactory()
    solver.solve(m := plant())
    for tool in nm.kkt_system, nm.check_optimality, lambda m: solver.sensitivity(m.price), lambda m: solve(m, "bfgs"):
        with pytest.raises(nm.ModelError, match=r"`build` is an integer variable, and .* is for continuous models"):
            tool(m)
    with pytest.raises(nm.ModelError, match="`few` is a special ordered set"):
        nm.check_optimality(targets(1), relax_integrality=True)
    assert not nm.diagnose(m).findings


def test_gdpopt_needs_no_other_solver():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5), initialize=0), pyo.Var(bounds=(-5, 5), initialize=0)
    m.where = Disjunction(expr=[[m.x**2 + m.y**2 <= 1], [(m.x - 4) ** 2 + m.y**2 <= 1]])
    m.reach = pyo.Objective(expr=-3 * m.x - 4 * m.y)
    pyo.SolverFactory("gdpopt.loa").solve(m, nlp_solver="newtonmodel", mip_solver="newtonmodel")
    assert (m.x.value, m.y.value) == approx((4.6, 0.8), abs=1e-6)


@pytest.mark.parametrize("values", [[0, 2, 4], [1, 2, 7], [0.5, 1.5]])
def test_a_domain_with_holes_is_refused(values):
    m = plant()
    m.sizes = pyo.Set(initialize=values)
    m.made.domain = m.sizes
    with pytest.raises(nm.ModelError, match="domain of `made`"):
        solve(m)
    m.made.domain, m.build.domain = pyo.RangeSet(0, 3), pyo.Boolean
    assert solve(m).objective == approx(11)


def test_integers_stay_whole_where_nothing_uses_them_or_an_interior_answer_is_asked_for(tmp_path):
    m = plant()
    m.idle = pyo.Var(within=pyo.Integers, bounds=(0.5, 3))
    m.idle.set_value(0, skip_validation=True)
    solve(m, bound_relax_factor=0)
    assert (m.build.value, m.idle.value) == (1, 1)
    (tmp_path / "a.lp").write_text("Minimize\n x\nSubject To\n x >= 1\nBounds\n 0.2 <= n <= 0.8\nGenerals\n n\nEnd\n")
    assert solve(read_model(tmp_path / "a.lp")).status == "infeasible"


def test_least_norm_is_refused():
    with pytest.raises(nm.OptionError, match="least_norm"):
        nm.linprog([1], integrality=1, options={"least_norm": "primal"})


def test_the_plots_of_continuous_solves_take_a_search_too():
    report = solve(m := plant())
    assert nm.plot_convergence(report).axes and nm.plot_path(m, report).axes
