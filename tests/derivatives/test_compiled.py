"""Compiled AMPL functions get what `funcadd.h` promises them, and are believed when they report an error."""

import shutil
import subprocess

import pyomo.environ as pyo
import pytest

from newtonmodel import NewtonSolverFactory

# The table of services is taken as an array of pointers, by the places that the header gives its members.
SOURCE = """
#include <math.h>
#include <stddef.h>
typedef struct {
    int n, nr, *at; double *ra; const char **sa; double *derivs, *hes; char *dig;
    double *info; void **services, *f, *tva; char *error; void *pool;
} Arguments;
#define SERVICE(place, result, ...) ((result (*)(__VA_ARGS__)) a->services[place])

static double logarithm(Arguments *a) {
    double x = a->ra[0];
    if (x <= 0) {
        a->error = SERVICE(13, char *, void *, size_t)(a->pool, 64);
        SERVICE(54, int, char *, size_t, const char *, ...)(a->error, 64, "no log of %g", x);
        return 1e6;
    }
    if (a->derivs) a->derivs[0] = 1 / x;
    if (a->hes) a->hes[0] = -1 / (x * x);
    return log(x);
}
static double without_slopes(Arguments *a) {
    if (a->derivs) a->derivs[0] = 77, a->error = "'no derivatives";
    return log(a->ra[0]);
}
static double without_curvature(Arguments *a) {
    if (a->derivs) a->derivs[0] = 1 / a->ra[0];
    if (a->hes) a->hes[0] = 1e12, a->error = "\\"no second derivatives";
    return log(a->ra[0]);
}
static double distance(Arguments *a) {
    double x = a->ra[0] - *a->info, y = a->ra[1] - SERVICE(8, double, const char *, char **)(a->sa[-a->at[1] - 1], 0);
    if (a->derivs) a->derivs[0] = 2 * x, a->derivs[1] = 4 * y;
    if (a->hes) a->hes[0] = 2, a->hes[2] = 4;
    return x * x + 2 * y * y;
}
static double centre = 7;
void funcadd_ASL(void **services) {
    void (*add)(const char *, double (*)(Arguments *), int, int, void *, void *) = services[1];
    add("logarithm", logarithm, 0, 1, 0, services);
    add("without_slopes", without_slopes, 0, 1, 0, services);
    add("without_curvature", without_curvature, 0, 1, 0, services);
    add("distance", distance, 1, -3, &centre, services);
}
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    folder = tmp_path_factory.mktemp("compiled")
    (folder / "lib.c").write_text(SOURCE)
    subprocess.run(["cc", "-shared", "-fPIC", "lib.c", "-o", "lib.so", "-lm"], cwd=folder, check=True)
    return str(folder / "lib.so")


def solved(library, name, cost):
    m = pyo.ConcreteModel()
    m.x, m.y, m.f = pyo.Var(initialize=9), pyo.Var(initialize=0), pyo.ExternalFunction(library=library, function=name)
    m.cost = pyo.Objective(expr=cost(m))
    return m, NewtonSolverFactory().solve(m).report


@pytest.mark.parametrize("name", ["logarithm", "without_slopes", "without_curvature"])
def test_what_a_function_disowns_is_not_used(library, name):
    m, report = solved(library, name, lambda m: m.x - 2 * m.f(m.x))
    assert (report.status, m.x.value) == ("optimal", pytest.approx(2, abs=1e-6))


def test_a_function_gets_its_own_data_and_its_texts(library):
    m, report = solved(library, "distance", lambda m: m.f(m.x, "-2.5", m.y))
    assert (m.x.value, m.y.value, report.iterations) == pytest.approx((7, -2.5, 1))


@pytest.mark.parametrize(
    ("name", "cost", "cause"),
    [
        ("logarithm", lambda m: m.f(-1 - m.x**2), "no log of -"),
        ("logarithm", lambda m: m.f(m.x, m.y), "must be 1, not 2"),
        ("distance", lambda m: m.f(m.x), "must be at least 2, not 1"),
        ("absent", lambda m: m.f(m.x), "has no function absent"),
    ],
)
def test_the_cause_of_a_failure_reaches_the_message(library, name, cost, cause):
    report = solved(library, name, cost)[1]
    assert report.status == "error" and cause in report.message
