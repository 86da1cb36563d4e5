"""Other ways of starting processes, and libraries that have lost a private name."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_sgas import BayesianStableMixture, internals
from bayes_sgas.compat import quiet_pymc
from bayes_sgas.gibbs.step_method import StableGibbs
from bayes_sgas.model.pymc_model import target_of
from bayes_sgas.model.unconstrained import ALPHAS
from bayes_sgas.sampling import pymc_samplers
from bayes_sgas.sampling.chains import Settings
from bayes_sgas.sampling.gibbs_sampler import sample_gibbs

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

STARTING = """
import multiprocessing, os, sys, threading, warnings
from pathlib import Path
import numpy as np, pandas as pd
from bayes_sgas import BayesianStableMixture
from comparisons.simulate import example_1
from comparisons.studies import modes
from comparisons.studies.runner import run_named
from em_sgas.support import timing

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    multiprocessing.set_start_method(sys.argv[1])
    threads_at_fork = []
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lambda: threads_at_fork.append(threading.active_count()))
    X = example_1().sample(300, 0)[0]
    for options in ({}, {"sampler": "nuts", "nuts_sampler": "pymc"}):
        options |= {"draws": 40, "tune": 40, "chains": 2, "random_state": 0, "verbose": True}
        one = BayesianStableMixture(3, **options).fit(X)
        stopwatch, own = timing.Stopwatch(), timing.time.process_time()
        two = BayesianStableMixture(3, n_jobs=2, **options).fit(X)
        assert np.array_equal(one.idata_.posterior["alphas"], two.idata_.posterior["alphas"])
        elsewhere = stopwatch.elapsed().cpu - (timing.time.process_time() - own)
        assert (elsewhere > 0.01) == ("sampler" in options), elsewhere
    assert threads_at_fork == [1, 1] * (sys.argv[1] == "fork"), threads_at_fork

    if sys.argv[1] == "fork":  # the studies' own tests run them so
        sys.exit()
    tasks = modes.tasks(True)[:2]
    modes.tasks = lambda quick: tasks
    folders = [run_named("modes", True, 0, Path(str(jobs)), False, jobs)[0] for jobs in (1, 2)]
    one, two = (pd.read_csv(folder / "results.csv") for folder in folders)
    assert one.equals(two) and set(one.status) == {"ok"}
"""


def quick(**options):
    return BayesianStableMixture(3, draws=20, tune=20, chains=2, random_state=0, **options)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows only spawns")
@pytest.mark.parametrize(
    "method",
    ["fork", *(pytest.param(name, marks=pytest.mark.slow) for name in ("forkserver", "spawn"))],
)
def test_each_way_of_starting_processes_gives_the_same_draws_and_counts_time(method, tmp_path):
    (tmp_path / "program.py").write_text(STARTING)
    command = [sys.executable, "program.py", method]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_pm_sample_seeds_the_gibbs_step_as_the_estimator_does(example):
    # On so many rows the estimator adds no move, and 25 tuning draws are one call of the step.
    points = np.ascontiguousarray(example[0])
    fitted = quick().fit(points)
    model = fitted.model_
    starts = [model.initial_point()] * 2
    ours = sample_gibbs(target_of(model), Settings(starts, 8, 25, 1, 7, False), 1)
    with quiet_pymc():
        theirs = pm.sample(
            8,
            tune=25,
            chains=2,
            cores=1,
            step=StableGibbs(model.value_vars, sweeps=1, model=model),
            initvals=starts,
            random_seed=7,
            model=model,
            nuts_sampler="pymc",
            idata_kwargs={"include_transformed": True},
            compile_kwargs={"mode": "FAST_COMPILE"},
            compute_convergence_checks=False,
            progressbar=False,
        )
    assert_allclose(theirs.posterior[ALPHAS], ours.points[ALPHAS], atol=1e-6)
    assert (ours.points[ALPHAS][0] != ours.points[ALPHAS][1]).all()


def test_lost_private_names_break_no_import(tmp_path):
    program = (
        "import sys, pymc, pytensor.link.numba.dispatch.basic as basic\n"
        "del basic.register_funcify_default_op_cache_key\n"
        "sys.modules['nutpie'] = sys.modules['nutpie.compiled_pyfunc'] = None\n"
        "import bayes_sgas, pytensor.tensor as pt, pytensor, numpy as np\n"
        "from bayes_sgas.model.ops import ShapesFromFree\n"
        "free = pt.matrix()\n"
        "shapes = pytensor.function([free], ShapesFromFree()(free, np.ones(1)), mode='NUMBA')\n"
        "print(shapes([[np.log(3)]]).round(9).item())"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=False
    )
    assert done.stdout == "9.0\n", done.stderr
    assert "compiled anew" in done.stderr


def test_a_changed_nutpie_gets_a_clear_error(example, monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie.compiled_pyfunc", None)
    with pytest.raises(RuntimeError, match="nuts_sampler='pymc'"):
        quick(sampler="nuts").fit(example[0])


def test_the_public_route_to_pymcs_trace_gives_the_same_draws(example, monkeypatch):
    def draws():
        return quick(sampler="nuts", nuts_sampler="pymc").fit(example[0]).idata_.posterior["alphas"]

    def trace_without_its_shortcut(*arguments):
        with monkeypatch.context() as patch:
            patch.delattr(pm.backends, "NDArray")
            return internals.bare_trace(*arguments)

    expected = draws()
    monkeypatch.setattr(pymc_samplers, "bare_trace", trace_without_its_shortcut)
    with pytest.warns(UserWarning, match="lacks a shortcut"):
        assert_array_equal(draws(), expected)
