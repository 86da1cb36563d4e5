"""Real signals, sent to a whole process group as a terminal sends them, while kernels run."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs process groups")

PROLOGUE = """
import os, signal, sys, threading, warnings
import numpy as np
warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)
X = np.random.default_rng(0).standard_t(3, (70_000, 2))
def press_after(seconds, number=signal.SIGINT):
    threading.Timer(seconds, os.killpg, (0, number)).start()
"""
EM = """
from em_sgas import StableMixture, StableMixtureSEM, SubGaussianStable
fitted = StableMixture(3, random_state=0).fit(X[:500])
numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGXCPU]
for number in numbers:
    signal.signal(number, signal.default_int_handler)
jobs = [
    lambda: StableMixture(3, random_state=0).fit(X),
    lambda: StableMixture(3, random_state=0, init=np.arange(len(X)) % 3, n_jobs=2).fit(X),
    lambda: StableMixtureSEM(3, random_state=0, init=np.arange(len(X)) % 3).fit(X),
    lambda: fitted.predict_proba(X),
    lambda: SubGaussianStable(1.5, [0, 0]).precision_weight(X),
]
StableMixtureSEM(3, random_state=0).fit(X[:500])
for job in jobs:
    for attempt in range(8):
        try:
            press_after(0.03 + 0.02 * attempt, numbers[attempt % 4])
            while True:
                job()
        except KeyboardInterrupt:
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
print("stopped")
"""
# A timer seldom hits a library's one bad microsecond, so this presses at each of their calls.
EACH_CALL = """
from em_sgas import StableMixture, StableMixtureSEM
whole = X[:90] + 9 * (np.arange(90) % 2)[:, None]
gapped = np.where(np.arange(180).reshape(90, 2) % 7, whole, np.nan)
jobs = [
    lambda: StableMixture(2, covariance_type="auto", random_state=0).fit(gapped).predict(gapped),
    lambda: StableMixtureSEM(2, random_state=0).fit(whole),
]

def at_library_calls(job, action):
    def hook(frame, event, _):
        if event == "call" and "site-packages" in frame.f_code.co_filename:
            action((frame.f_code, frame.f_back.f_code, frame.f_back.f_lasti))
    sys.setprofile(hook)
    try:
        job()
    finally:
        sys.setprofile(None)

def press_at(site):
    if site in waiting:
        waiting.clear()
        signal.raise_signal(signal.SIGINT)

sites = {}
for job in jobs:
    job()
    at_library_calls(job, lambda site: sites.setdefault(site, job))
assert len(sites) > 100
for site, job in sites.items():
    waiting = [site]
    try:
        at_library_calls(job, press_at)
    except KeyboardInterrupt:
        continue
    assert waiting, f"Ctrl-C was lost in {site}"
print("stopped")
"""
SAMPLERS = """
import contextlib, itertools, multiprocessing
from bayes_sgas import BayesianStableMixture
from bayes_sgas.sampling import gibbs_sampler, nutpie_sampler, pymc_samplers

@contextlib.contextmanager
def pressing_bar(*_):
    global steps
    steps = itertools.count()
    yield lambda: next(steps) == 150 and press_after(0.1)

for module in (gibbs_sampler, nutpie_sampler, pymc_samplers):
    module.progress_bar = pressing_bar
nutpie_sampler._PARALLEL_ROWS = 0
rows, waiting = X[:1000] + 9 * (np.arange(1000) % 3)[:, None], press_after

def time_out(*_):
    raise TimeoutError

signal.signal(signal.SIGUSR1, time_out)
for options in ({}, {"sampler": "nuts"}, {"sampler": "nuts", "nuts_sampler": "pymc"}):
    print(options, file=sys.stderr)
    press_after = waiting
    for n_jobs, tune in itertools.product((1, 2), (30, 10**5)):
        model = BayesianStableMixture(3, draws=10**5, tune=tune, chains=3, n_jobs=n_jobs, **options)
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                model.fit(rows)
        except KeyboardInterrupt:
            assert tune > 30, "the draws were lost"
        else:
            assert tune == 30 and 20 < model.idata_.posterior.sizes["draw"] < 10**5
            assert any("interrupted" in str(warning.message) for warning in caught)
        assert not multiprocessing.active_children()

    press_after = lambda wait: threading.Timer(wait, os.kill, (os.getpid(), signal.SIGUSR1)).start()
    try:
        model.fit(rows)
    except TimeoutError:
        before = next(steps)
        threading.Event().wait(0.3)
        assert next(steps) == before + 1 and not multiprocessing.active_children(), "it samples on"
    else:
        sys.exit("the handler's error was lost")
print("stopped")
"""


def run(program):
    command = [sys.executable, "-c", PROLOGUE + program]
    done = subprocess.run(
        command, capture_output=True, text=True, start_new_session=True, timeout=900, check=False
    )
    assert (done.returncode, done.stdout) == (0, "stopped\n"), done.stderr


def test_em_fits_and_predictions_stop_cleanly():
    run(EM)


def test_no_library_call_in_a_fit_swallows_ctrl_c():
    run(EACH_CALL)


def test_each_sampler_keeps_its_draws_or_stops_while_tuning():
    run(SAMPLERS)
