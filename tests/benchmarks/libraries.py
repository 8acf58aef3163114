"""The public test sets: where they live, how to fetch them, and how to read their files into Pyomo."""

import io
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import pyomo.environ as pyo
import scipy.io
import scipy.sparse as sp

from newtonmodel.files import read_model
from newtonmodel.files.source import read_bytes, unpacked_name
from tests.benchmarks.gams import read_gams
from tests.benchmarks.matpower import read_matpower

HOST = "https://github.com"
INFINITE = 9e19  # the QPs' files write a missing limit as 1e20


class Library(NamedTuple):
    title: str
    peer: str
    repository: str
    files: str  # a pattern within the repository
    is_large: bool = False
    time_limit: float = 20  # seconds


LIBRARIES = {
    "cute": Library("CUTE", "ipopt", "Pyomo/pyomo-model-libraries", "cute/*.pyomo.nl"),
    "global": Library("GlobalLib", "ipopt", "GAMS-dev/gamsworld", "GlobalLib/[Ss]calar_models/*.gms"),
    "applied": Library("PrincetonLib", "ipopt", "GAMS-dev/gamsworld", "PrincetonLib/*/[Ss]calar_model*/*.gms"),
    "mpec": Library("MPECLib", "ipopt", "GAMS-dev/gamsworld", "MPECLib/[Ss]calar_models/*.gms"),
    "qp": Library("Maros-Mészáros QPs", "ipopt", "qpsolvers/maros_meszaros_qpbenchmark", "data/*.mat"),
    "netlib": Library("Netlib LPs", "highs", "coin-or-tools/Data-Netlib", "*.mps.gz"),
    "big": Library("large NLPs", "ipopt", "GAMS-dev/gamsworld", "[GP]*Lib/**/[Ss]calar_model*/*.gms", True, 10),
    "big-grids": Library("power grids", "ipopt", "power-grid-lib/pglib-opf", "pglib_opf_case*.m", True, 120),
    "big-lp": Library("large LPs", "highs", "lpoo/PCx", "mps/[km]e*.mps.bz2", True),
}


SOURCES = LIBRARIES | {
    "integer": Library("MINLPLib", "bonmin", "GAMS-dev/gamsworld", "MINLPLib/[Ss]calar_models/*.gms")
}


def fetch(name, downloads, host=HOST):
    """The files of a set, by problem. Git downloads those files alone, and only the first time."""
    library, clone = SOURCES[name], downloads / name
    if not clone.exists():
        unfinished = clone.with_suffix(".part")
        if not unfinished.exists():
            address = f"{host}/{library.repository}"
            _git("clone", "--depth=1", "--filter=blob:none", "--no-checkout", address, unfinished)
        _git("-C", unfinished, "sparse-checkout", "set", "--no-cone", f"/{library.files}")
        _git("-C", unfinished, "checkout")
        unfinished.rename(clone)
    return _by_problem(clone.glob(library.files))


def in_folder(name, folder):
    """The same from FOLDER/NAME, whose files may be compressed."""
    kind = _kind(Path(SOURCES[name].files))
    return _by_problem(path for path in (folder / name).glob("*") if _kind(path) == kind)


def read(path):
    if _kind(path) in (".nl", ".mps"):
        model = read_model(path)
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
        return model
    if _kind(path) == ".mat":
        return _quadratic_program(read_bytes(path))
    return (read_gams if _kind(path) == ".gms" else read_matpower)(text_of(path))


def text_of(path):
    return read_bytes(path).decode("latin-1")


def _quadratic_program(content):
    """min x'Px/2 + q'x + r with l <= Ax <= u, where the last rows of A are the bounds."""
    arrays = scipy.io.loadmat(io.BytesIO(content))
    cost, (constant,), lower, upper = (arrays[key].astype(float).ravel().tolist() for key in "qrlu")
    limits = [
        tuple(limit if abs(limit) < INFINITE else None for limit in pair) for pair in zip(lower, upper, strict=True)
    ]
    m, rows = pyo.ConcreteModel(), len(limits) - len(cost)
    m.x = pyo.Var(range(len(cost)), bounds=dict(enumerate(limits[rows:])))
    m.row, matrix = pyo.ConstraintList(), sp.lil_array(arrays["A"].astype(float))
    for columns, entries, (least, most) in zip(matrix.rows, matrix.data, limits[:rows], strict=False):
        if columns and (least, most) != (None, None):
            body = sum(entry * m.x[column] for column, entry in zip(columns, entries, strict=True))
            m.row.add(body == most if least == most else (least, body, most))
    products = sp.triu(arrays["P"].astype(float)).todok().items()
    m.goal = pyo.Objective(
        expr=constant
        + sum(entry * m.x[column] for column, entry in enumerate(cost) if entry)
        + sum(float(p) * m.x[i] * m.x[j] if i < j else float(p) / 2 * m.x[i] ** 2 for (i, j), p in products)
    )
    return m


def _kind(path):
    return unpacked_name(path).suffix


def _by_problem(paths):
    """A name may hold a dot, as pilot.ja does. Some files also name their collection, or say that Pyomo wrote them."""
    extras = r"^(pglib_opf_case|kennington-|meszaros-)|(\.py|\.pyomo|\.mps)?\.\w+$"
    return {re.sub(extras, "", unpacked_name(path).name).lower(): path for path in sorted(paths)}


def _git(*arguments):
    subprocess.run(["git", *map(str, arguments)], check=True)
