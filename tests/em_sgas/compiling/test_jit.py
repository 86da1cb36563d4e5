"""The kernel cache, exercised by real processes on a small package of their own."""

import os
import subprocess
import sys

import numba
import pytest

from em_sgas.compiling import cache, linking

SCRIPT = (
    "from kernels import double; print(double(21), sum(double.entry.stats.cache_hits.values()))"
)
# The package's own first module would import SciPy and scikit-learn into every process.
BARE_PACKAGE = (
    "import importlib.util as u, sys\n"
    "sys.modules['em_sgas'] = u.module_from_spec(u.find_spec('em_sgas'))\n"
)
SOURCE = "from em_sgas.compiling.jit import kernel\n@kernel\ndef double(x): return {} * x\n"


@pytest.fixture
def launch(tmp_path):
    (tmp_path / "kernels.py").write_text(SOURCE.format(2))

    def start(script=SCRIPT, **variables):
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        environment |= {"PYTHONDONTWRITEBYTECODE": "1"} | variables
        command = [sys.executable, "-c", BARE_PACKAGE + script]
        return subprocess.Popen(
            command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True
        )

    return start


def output(process):
    return process.communicate()[0].split()


def test_survives_a_race_a_truncated_file_and_an_edit(launch, tmp_path):
    assert [output(process)[0] for process in [launch(), launch()]] == ["42", "42"]
    assert output(launch()) == ["42", "1"]

    (cached,) = tmp_path.rglob("*.entry.*.nbc")
    cached.write_bytes(cached.read_bytes()[:200])
    assert output(launch()) == ["42", "0"]

    (tmp_path / "kernels.py").write_text(SOURCE.format(3))
    assert output(launch()) == ["63", "0"]


def test_runs_where_no_folder_can_be_written(launch, tmp_path):
    # A file in the folder's place stops even root, whom permissions do not.
    blocker = tmp_path / "__pycache__"
    blocker.touch()
    assert output(launch(HOME=str(blocker), XDG_CACHE_HOME=str(blocker))) == ["42", "0"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_numba_without_the_cache_classes_still_runs_and_says_so(launch):
    script = (
        "import sys, warnings, numba.core.caching as caching\n"
        "caching.FunctionCache = lambda function: object()\n"
        f"warnings.showwarning = lambda message, *_: print('anew' in str(message))\n{SCRIPT}"
    )
    assert output(launch(script)) == ["True", "42", "0"]


CALLER = """
import numpy as np
from em_sgas.compiling.jit import kernel
from em_sgas.numerics.linalg import cholesky, invert_lower
@kernel
def reciprocal_root(x): return invert_lower(cholesky(np.full((1, 1), x)))[0, 0]
@kernel
def double(x): return 2 / reciprocal_root(float(x * x))
"""


@pytest.mark.parametrize(
    ("name", "error"), [("SIGINT", "KeyboardInterrupt"), ("SIGTERM", "TimeoutError")]
)
def test_a_handlers_error_stops_a_callees_compilation_unchanged(name, error, launch, tmp_path):
    (tmp_path / "kernels.py").write_text(CALLER)
    script = (
        "import signal, kernels; from numba.core import event\n"
        f"def stop(*_): raise {error}\n"
        f"signal.signal(signal.{name}, stop)\n"
        "class Press(event.Listener):\n"
        "    def on_start(self, start):\n"
        "        if start.data['dispatcher'].__name__ == 'reciprocal_root':\n"
        f"            signal.raise_signal(signal.{name})\n"
        "    def on_end(self, _): pass\n"
        "try:\n"
        "    with event.install_listener('numba:compile', Press()): kernels.double(21)\n"
        f"except {error}: print(len(kernels.double.entry.signatures))\n"
        "print(kernels.double(21))"
    )
    assert output(launch(script)) == ["0", "42.0"]


def test_a_cached_kernel_brings_its_callees_along_even_if_their_files_are_gone(launch, tmp_path):
    (tmp_path / "kernels.py").write_text(CALLER)
    assert output(launch()) == ["42.0", "0"]
    assert output(launch()) == ["42.0", "1"]
    (callee,) = tmp_path.rglob("*reciprocal_root*.nbc")
    callee.unlink()
    assert output(launch()) == ["42.0", "1"]


def test_a_users_own_cached_function_may_call_a_kernel(launch, tmp_path):
    (tmp_path / "kernels.py").write_text(CALLER)
    (tmp_path / "mine.py").write_text(
        "import numba\nfrom kernels import double\n"
        "@numba.njit(cache=True)\ndef f(x): return double(x)"
    )
    script = "from mine import f; print(f(21), sum(f.stats.cache_hits.values()))"
    assert [output(launch(script)) for _ in range(2)] == [["42.0", "0"], ["42.0", "1"]]


def test_progress_counts_the_kernels_that_are_ready_and_only_while_compiling(launch, tmp_path):
    (tmp_path / "kernels.py").write_text(CALLER)
    script = (
        "import kernels; from em_sgas.compiling.jit import compile_progress\n"
        "with compile_progress(print): print(kernels.double(21))"
    )
    *counts, result = output(launch(script, NUMBA_CACHE_DIR=str(tmp_path / "empty")))
    assert (counts[0], result) == ("0", "42.0")
    assert counts == sorted(counts)
    assert int(counts[-1]) in range(2, 6)  # of six, as its callers begin before the last one
    assert output(launch(script, NUMBA_CACHE_DIR=str(tmp_path / "empty"))) == ["42.0"]


@pytest.mark.parametrize(
    "change",
    [
        "from em_sgas.compiling import linking; linking._Options = object",
        "from em_sgas.compiling import linking; linking._offer_symbols = lambda *_: None.gone",
    ],
)
def test_a_numba_without_the_hooks_for_linking_still_runs(change, launch, tmp_path):
    (tmp_path / "kernels.py").write_text(CALLER)
    process = launch(f"{change}\n{SCRIPT}", NUMBA_CACHE_DIR=str(tmp_path / "empty"))
    assert output(process) == ["42.0", "0"]


# Numba needs these names itself, so only our own view of a compiled function loses them.
LOSING = """
import numpy as np, kernels
from em_sgas.compiling import linking
class Without:
    def __init__(self, whole): self.whole = whole
    def __getattr__(self, name):
        if name == lost:
            print(lost)
            raise AttributeError(name)
        part = getattr(self.whole, name)
        return Without(part) if name in ("library", "fndesc", "target_context") else part
give, linking._SMALL = linking._give_symbol, 0
linking._give_symbol = lambda result, *others: give(Without(result), *others)
for lost, kind in zip({names}, (np.int8, np.int16, np.int32)):  # each type is compiled anew
    print(kernels.double(kind(21)))
"""


def test_a_numba_without_the_names_for_symbols_links_in_its_own_way(launch, tmp_path):
    names = ["get_pointer_to_function", "mangled_name", "declare_function"]
    printed = output(launch(LOSING.format(names=names)))
    assert printed == [word for name in names for word in (name, "42")]


def test_a_disabled_compiler_is_named(launch):
    script = "import kernels\ntry: kernels.double(21)\nexcept RuntimeError as error: print(error)"
    assert "NUMBA_DISABLE_JIT" in output(launch(script, NUMBA_DISABLE_JIT="1"))


def test_code_without_bounds_checks_is_not_taken_when_they_are_asked_for(launch):
    assert output(launch()) == ["42", "0"]
    assert output(launch(NUMBA_BOUNDSCHECK="1")) == ["42", "0"]


def test_a_table_is_remembered_while_another_thread_adds_a_symbol(monkeypatch, tmp_path):
    class Changing(dict):
        def items(self):
            for item in super().items():
                self[len(self)] = item[1]
                yield item

    monkeypatch.setattr(linking, "_symbols", Changing({b"sgas_one": (None, ())}))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert cache.remembered(square, 7) == 49
    assert len(list(tmp_path.rglob("*.nbc"))) == 1
    assert linking.needs_of(b"calls sgas_one") == [(None, ())]


def square(number):
    return number**2


def test_other_codes_fast_arithmetic_stays_out_of_a_kernel(launch, tmp_path):
    with (tmp_path / "kernels.py").open("a") as file:
        file.write("import numpy as np\n@kernel\ndef total(x): return np.nansum(x)\n")
    script = (
        "import kernels, numba, numpy as np\n"
        "values = np.r_[np.ones(50), np.nan, np.ones(50)]\n"
        "numba.njit(lambda x: np.nansum(x), fastmath=True)(values)\n"
        "print(kernels.total(values))"
    )
    assert output(launch(script)) == ["100.0"]
