"""Netlib's LPs in penalty form, beside HiGHS on the plain LP."""

import statistics
from functools import partial

import pyomo.environ as pyo

from tests.benchmarks import comparisons, libraries, peers

EPSILON = 1e-4
FORMS = {"lp_penalty": {"epsilon": EPSILON}, "soften": {"weight": 1 / EPSILON}}


def _timed(form, solver, model):
    """Only our solver gets the penalty form, and the transformation is not timed."""
    if hasattr(solver, "method"):
        model = pyo.TransformationFactory(f"newtonmodel.{form}").create_using(model, **FORMS[form])
    return peers.timed(solver, model)


def run(files):
    for form in FORMS:
        for name, path in files.items():
            yield peers.compare(name, partial(libraries.read, path), "highs", partial(_timed, form)) | {"form": form}


def table(rows):
    yield "| transformation | LPs | we solve | speed-up | range | we are slower on |"
    yield "|---|---:|---:|---:|---:|---:|"
    for form in FORMS:
        chosen = [row for row in rows if row["form"] == form]
        ratios = list(comparisons.speed_ups(chosen).values())
        yield (
            f"| `{form}` | {len(chosen)} | {len(comparisons.solved(chosen, 'ours'))} "
            f"| {statistics.geometric_mean(ratios):.1f} | {min(ratios):.2f} to {max(ratios):.1f} "
            f"| {sum(ratio < 1 for ratio in ratios)} |"
        )
