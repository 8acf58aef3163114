"""Run the benchmarks, save their raw results, and rebuild every figure of the README and docs/benchmarks.md.

python -m tests.benchmarks                  everything, with the public sets fetched from their homes
python -m tests.benchmarks --data FOLDER    the same, with the sets in FOLDER/cute, FOLDER/netlib and so on
python -m tests.benchmarks cute tall        only these. The others keep their saved results.
python -m tests.benchmarks --redraw         no run: the tables and pictures, from the saved results

It needs Linux and an idle machine. It fails if a benchmark misses its target, after it has written the figures.
"""

import argparse
import json
import os
import platform
import re
import shutil
import subprocess
import sys
from functools import partial
from importlib.metadata import version
from pathlib import Path

import psutil

from tests.benchmarks import (
    dask_sweep,
    integer,
    interfaces,
    libraries,
    out_of_core,
    pages,
    peers,
    penalties,
    scale,
    tall,
    tools,
)
from tests.benchmarks.libraries import LIBRARIES, SOURCES

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "docs" / "results"
# Those that start threads come last, since the others fork this process.
OTHERS = {
    "examples": peers.run_examples,
    "lp-resolves": peers.run_lp_resolves,
    "scale": scale.run,
    "tools": tools.run,
    "interfaces": interfaces.run,
    "tall": tall.run,
    "out-of-core": out_of_core.run,
    "sweep": dask_sweep.run,
}
TARGETS = {"scale": scale.holds, "out-of-core": out_of_core.holds, "sweep": dask_sweep.holds}
NAMES = [*SOURCES, "penalties", *OTHERS]
NEED_IPOPT = {"examples", *(name for name, library in LIBRARIES.items() if library.peer == "ipopt")}
IDLE = 25  # the percentage of the processors' time that other programs may take


def saved():
    return {name: json.loads(path.read_text()) for name in NAMES if (path := RESULTS / f"{name}.json").exists()}


def files_of(name, arguments):
    if arguments.data:
        files = libraries.in_folder(name, arguments.data)
    else:
        files = libraries.fetch(name, ROOT / "build" / "test-sets")
        if not arguments.whole and (earlier := saved().get(name)):
            files = {row["name"]: files[row["name"]] for row in earlier["rows"] if row["name"] in files}
    if not files:
        sys.exit(f"There are no files of the set {name}{f' in {arguments.data / name}' if arguments.data else ''}.")
    return dict(list(files.items())[:: arguments.every])


def machine():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    packages = ", ".join(f"{name} {version(name)}" for name in ("Pyomo", "NumPy", "SciPy", "Dask"))
    cores = f"{os.cpu_count()} cores of {processor[1] if processor else platform.machine()}"
    return f"{cores}, with Python {platform.python_version()}, {packages}"


def measure(name, files):
    commit = subprocess.run(["git", "rev-parse", "--short", "HEAD"], cwd=ROOT, capture_output=True, text=True).stdout
    peer = peers.ipopt_version() if name in NEED_IPOPT else f"HiGHS {version('highspy')}" if files else None
    if name == "integer":
        peer = f"{integer.versions()} and {peer}"
    setup = {"commit": commit.strip(), "machine": machine(), "peer": peer, "busy": psutil.cpu_percent(1) > IDLE}
    if name in OTHERS:
        return setup | {"rows": list(OTHERS[name]())}
    if name == "penalties":
        return setup | {"rows": list(penalties.run(files))}
    if name == "integer":
        return setup | {"rows": list(integer.run(files))}
    peer, clock = LIBRARIES[name].peer, partial(peers.timed, limit=LIBRARIES[name].time_limit)
    builds = {model: partial(libraries.read, path) for model, path in files.items()}
    return setup | {"rows": [peers.compare(model, build, peer, clock) for model, build in builds.items()]}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="holds a folder of files for each set")
    parser.add_argument("--whole", action="store_true", help="take all of a fetched set, not just the saved models")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth model of a set")
    parser.add_argument("--redraw", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(NAMES)}")
    names = [] if arguments.redraw else [name for name in NAMES if name in (arguments.names or NAMES)]
    if NEED_IPOPT.intersection(names) and not shutil.which("ipopt"):
        parser.error("ipopt is not on the PATH. conda-forge has it: conda install -c conda-forge ipopt")
    if "integer" in names and not (shutil.which("bonmin") and shutil.which("scip")):
        parser.error("bonmin and scip must be on the PATH: conda install -c conda-forge coin-or-bonmin scip")

    files, missed = {name: files_of(name, arguments) for name in names if name in SOURCES}, []
    if "penalties" in names:
        files["penalties"] = files_of("netlib", arguments)
    if files or {"examples", "lp-resolves"}.intersection(names):
        peers.load_solvers()
    RESULTS.mkdir(exist_ok=True)
    for name in names:
        print(name, flush=True)
        results = measure(name, files.get(name))
        (RESULTS / f"{name}.json").write_text(json.dumps(results).replace('{"name"', '\n{"name"') + "\n")
        if name in TARGETS and not TARGETS[name](results["rows"]):
            missed.append(f"{name} missed its target: {TARGETS[name].__doc__}")
    for name, figure in pages.publish(saved(), ROOT).items():
        print(f"\n## {name}\n\n{figure}")
    return "\n".join(missed) or None


if __name__ == "__main__":
    sys.exit(main())
