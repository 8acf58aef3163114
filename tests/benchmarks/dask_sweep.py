"""Two Dask workers against one, on a long sweep of the predictive controller over its measured state.

Each cluster is started, and its workers solve a first model, before the clock runs. The clock covers the whole call to
`sweep`: packing the model, sending it, solving, and gathering every variable's value.
"""

import time

import numpy as np

from models import predictive_control
from models.worst_case_portfolio import local_workers
from newtonmodel import sweep

CASES, HORIZON = 4000, 200


def warm_up():
    sweep(predictive_control.build(), [{}], progress=False)


def run():
    model, angles = predictive_control.build(HORIZON), np.linspace(0, 2 * np.pi, CASES)
    cases, answers = [{"measured": {0: 5 * np.cos(angle), 1: 2 * np.sin(angle)}} for angle in angles], []
    for workers in (1, 2):
        with local_workers(workers) as client:
            client.run(warm_up)
            began = time.perf_counter()
            answers.append(sweep(model, cases, executor=client, progress=False))
            seconds = time.perf_counter() - began
        assert answers[-1] == answers[0] and all(outcome.status == "optimal" for outcome in answers[-1])
        yield {"cases": len(cases), "variables": model.nvariables(), "workers": workers, "seconds": seconds}


def table(rows):
    yield "| cases | variables | workers | seconds |"
    yield "|---:|---:|---:|---:|"
    for row in rows:
        yield "| {cases:,} | {variables} | {workers} | {seconds:.1f} |".format(**row)


def holds(rows):
    """Two workers are at least 1.6 times as fast as one."""
    return rows[0]["seconds"] >= 1.6 * rows[1]["seconds"]
