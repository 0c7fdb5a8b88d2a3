"""Kernels that come from the cache, each time in a new process."""

import os
import subprocess
import sys

import pytest

CALLEE = """
from sketches.graph.compiled import kernel
STEP = {step}
@kernel
def scaled(number):
    return {factor} * number
"""
CALLER = """
from callee import STEP, kernel, scaled
@kernel
def total(number):
    return scaled(number) + STEP
"""
PROGRAM = """
import sys
from caller import total
print(total(10), len(total.stats.cache_hits), "numba.np.arraymath" in sys.modules)
"""


@pytest.mark.system
def test_a_kernel_loads_without_the_compiler_until_what_it_uses_changes(tmp_path):
    def run(factor, step):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor=factor, step=step))
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, env=environment, text=True).split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert run(factor=2, step=1) == ["21", "0", "True"]
    assert run(factor=2, step=1) == ["21", "1", "False"]
    assert run(factor=3, step=1) == ["31", "0", "True"]
    assert run(factor=3, step=2) == ["32", "0", "True"]
