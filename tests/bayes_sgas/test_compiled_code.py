"""A fit compiles, or loads from the cache, only the moves and the forms of shape that it uses."""

import subprocess
import sys

PROGRAM = """
import warnings
import pandas as pd
from comparisons.harness.methods import Effort
from comparisons.harness.methods import Problem
from comparisons.harness.methods import run_method
from comparisons.simulate import example_1
from em_sgas.compiling import jit

for n_rows in (900, 90):
    X = pd.DataFrame(example_1(separation=4).sample(n_rows, 0)[0], columns=["a", "b"])
    result, _ = run_method("gibbs", Problem(X, None, 3), 0, Effort(20, 20, 1))
    assert result["status"] != "failed", result["message"]
    print(*{kernel.__module__ for made, kernel in jit._kernels.items() if made.signatures})
"""


def test_unused_moves_and_the_hierarchy_are_left_alone():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    long, short = ({*line.replace(".", " ").split()} for line in done.stdout.splitlines())
    assert "sweep" in long
    assert not long & {"moves", "reparameterisation"}
    assert {"split_merge", "acceptance"} <= short
    of_auto_shapes = {"common_shape", "strengths", "hierarchy", "noncentring", "shrinkage"}
    assert not short & of_auto_shapes
