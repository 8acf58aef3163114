import subprocess
import sys

SOLVE = """
import sys
from newtonmodel.cli import main
assert main(["solve", sys.argv[1]]) == 0
assert not {"pyomo", "numpy.f2py", "newtonmodel.files.mps"} & set(sys.modules)
import numpy, numpy.ma.core
assert numpy.f2py is sys.modules["numpy.f2py"] and numpy.ma.MaskedArray is numpy.ma.core.MaskedArray
"""

STAND_IN = """
import sys, numpy
from newtonmodel.cli.imports import numpy_extras_deferred
with numpy_extras_deferred():
    assert numpy.polynomial.Polynomial([1, 2])(3) == 7
assert numpy.polynomial is sys.modules["numpy.polynomial"]
"""


def test_an_lp_file_is_solved_without_what_it_does_not_need_and_numpy_is_left_whole(tmp_path):
    (path := tmp_path / "one.lp").write_text("Minimize\n x\nSubject To\n x >= 2\nEnd\n")
    subprocess.run([sys.executable, "-c", SOLVE, path], check=True)


def test_a_deferred_module_still_serves_whoever_needs_it():
    subprocess.run([sys.executable, "-c", STAND_IN], check=True)
