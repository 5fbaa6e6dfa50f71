"""A fault of the machine does not stop a fit, and a fit leaves the machine as it was."""

import errno
import os
import subprocess
import sys

import pytest

from pairsurv.numerics._compiled import _native


def twice(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("content", [b"", b"\x80\x05 damaged"])
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(cache, files, content):
    _native(twice)(1)
    (path,) = cache.rglob(files)
    path.write_bytes(content)
    assert _native(twice)(2) == 4
    later = _native(twice)
    assert later(3) == 6
    assert sum(later.stats.cache_hits.values()) == 1


def test_a_full_disk(cache, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", refuse)
    assert _native(twice)(2) == 4
    assert not list(cache.rglob("*.nbi"))


# The second fit starts during the first, and ends after it.
OVERLAPPING = """if True:
    import threading
    from concurrent.futures import ThreadPoolExecutor
    from threadpoolctl import threadpool_info
    import pairsurv as ps
    from pairsurv.models.crossreg import _call

    def report():
        print(max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"))

    def fit():
        ps.crossreg("Surv2(x1, d1, x2, d2) ~ 1", ps.datasets.load("retinopathy"))

    def in_turn(*arguments):
        if first_started.is_set():
            second_started.set()
            first.result(30)
        else:
            report()
            first_started.set()
            second_started.wait(30)
        return solve(*arguments)

    report()
    solve = _call.solve
    _call.solve = in_turn
    first_started = threading.Event()
    second_started = threading.Event()
    first = ThreadPoolExecutor(1).submit(fit)
    first_started.wait(30)
    fit()
    print(min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"))
"""


def test_overlapping_fits_restore_the_threads_of_the_blas():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    run = subprocess.run([sys.executable, "-c", OVERLAPPING], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    before, during, after = map(int, run.stdout.split())
    if before == 1:
        pytest.skip("the BLAS has only one thread")
    assert (during, after) == (1, before)
