"""Kernels give the same bits in Python and compiled, and on any number of threads."""

import threading
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info

import pairsurv as ps
from pairsurv._progress import showing
from pairsurv.models.crossreg._estimator import _likelihood
from pairsurv.models.survfit2._estimator import _hazards
from pairsurv.numerics import _compiled, _threads
from tests.support import PAIR, copula_pairs, pairs

DATA = pairs(50).assign(x2=lambda x: np.ceil(10 * x["x2"]) / 10, a=lambda x: x["x1"] * x["z"].rank(pct=True) / 2, b=0.0)
ENTERED = "Surv2(x1, d1, x2, d2, entry1=a, entry2=b)"


def coefficients(fit):
    return np.append(fit.coef(), fit.influence())


def surface(method, data=DATA):
    fit = ps.survfit2(f"{PAIR} ~ 1", data, method, weights="share", n_boot=3, seed=0)
    return np.concatenate([fit.grid(), fit.negative_mass(), fit.predict([0.2, 0.6], 0.4)], axis=None)


WORK = {
    "crossreg": lambda: coefficients(ps.crossreg(f"{ENTERED} ~ g", DATA, "t1", weights="share")),
    "kernel": lambda: coefficients(ps.crossreg(f"{PAIR} ~ z", DATA, bandwidth="paper")),
    "kendall": lambda: coefficients(ps.kendall(f"{PAIR} ~ 1", DATA, weights="share")),
    "spmle": lambda: coefficients(ps.survcopula(f"{PAIR} ~ z", DATA, "frank", "spmle")),
    "lin-ying": lambda: surface("lin-ying", DATA.assign(d1=1, d2=1)),
    **{method: lambda method=method: surface(method) for method in _hazards.HAZARD_METHODS},
}


@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
@pytest.mark.filterwarnings("ignore::pairsurv.DataWarning")
def test_python_and_numba_give_the_same_bits(work, monkeypatch):
    native = work()
    monkeypatch.setattr(_compiled, "PATIENCE", np.inf)
    monkeypatch.setattr(_compiled, "_spent", {})
    assert np.isfinite(native).all()
    assert_array_equal(work(), native)
    assert 0 < min(_compiled._spent.values()) <= max(_compiled._spent.values()) < np.inf  # so Python ran them


@_compiled.compiled
def total(values):
    result = 0.0
    for value in values:
        result += value
    return result


@pytest.mark.parametrize("progress", [True, False])
def test_large_work_is_compiled_and_says_so(progress, monkeypatch, capsys):
    import numba

    monkeypatch.setattr(numba, "njit", lambda function, njit=numba.njit, **_: njit(function))  # with no cache
    monkeypatch.setattr(_compiled, "PATIENCE", 1.0)
    monkeypatch.setattr(_compiled, "_spent", {})
    monkeypatch.setattr(_compiled, "_namespaces", {})
    monkeypatch.setitem(globals(), "__name__", "pairsurv.example")
    with showing(progress):
        assert total(np.ones(100)) == 100
        assert not capsys.readouterr().err
        assert total(np.ones(10**6)) == 10**6
    assert ("compiling" in capsys.readouterr().err) == progress
    assert list(_compiled._spent.values()) == [np.inf]


@pytest.fixture
def four_cores(monkeypatch):
    """Returns the names of the threads that have been started."""
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(self.name) or start(self))
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    for name in _threads._LIMITS:
        monkeypatch.delenv(name, raising=False)
    return started


@pytest.mark.parametrize(("right", "options"), [("g", {}), ("z", {"bandwidth": "paper"})])
@pytest.mark.parametrize("kept", [0, 2**23])
def test_crossreg_on_threads(right, options, kept, monkeypatch, four_cores):
    for name, value in {"_BLOCK": 4000, "_KEPT": kept, "_WORTH_SAMPLING": 4000}.items():
        monkeypatch.setattr(_likelihood, name, value)
    one, three = (ps.crossreg(f"{PAIR} ~ {right}", pairs(300), "t1", n_jobs=k, **options) for k in (1, 3))
    assert any(name.startswith("ThreadPoolExecutor") for name in four_cores)
    assert_array_equal(coefficients(three), coefficients(one))


@pytest.mark.parametrize("n_jobs", [2, 3])
def test_the_surface_on_threads(n_jobs, monkeypatch, four_cores):
    monkeypatch.setattr(_hazards, "_CELLS_A_THREAD", 10)
    one, several = (ps.survfit2(f"{PAIR} ~ 1", DATA, weights="share", n_jobs=k).grid() for k in (1, n_jobs))
    assert any(name.startswith("ThreadPoolExecutor") for name in four_cores)
    assert_array_equal(several, one)


@pytest.mark.parametrize(
    ("call", "right", "options"),
    [
        (ps.crossratio, "z1 | z2", {"breaks": [0.3, 0.8]}),
        (ps.crossratio, "z1 | z2", {"breaks": [0.3, 0.8], "method": "joint"}),
        (ps.crossratio, "1", {"breaks": [0.3, 0.8], "method": "direct"}),
        (ps.survcopula, "z1 | z2", {}),
        (ps.survcopula, "z1 | z2", {"family": "frank", "margins": "common"}),
        (ps.survcopula, "z1 | z2", {"family": "normal", "method": "spmle"}),
        (ps.survcopula, "z1 | z2", {"dist": "weibull"}),
    ],
)
def test_a_large_fit_on_threads(call, right, options, monkeypatch, four_cores):
    data = copula_pairs(options.get("family", "clayton"), 300)
    fit = partial(call, f"{PAIR} ~ {right}", data, weights="share", **options)
    as_small = coefficients(fit())
    monkeypatch.setattr(_threads, "_LARGE", 100)
    monkeypatch.setattr(_threads, "_SHARED_SPAN", 37)
    limits = threadpool_info()
    one = coefficients(fit(n_jobs=1))
    with monkeypatch.context() as patch:
        patch.setattr(_threads, "_HUGE", 200)
        assert_array_equal(coefficients(fit()), one)
    assert not any(name.startswith("ThreadPoolExecutor") for name in four_cores)
    several = coefficients(fit())
    assert any(name.startswith("ThreadPoolExecutor") for name in four_cores)
    assert_array_equal(several, one)
    assert_allclose(one, as_small, rtol=1e-7, atol=1e-10)
    assert threadpool_info() == limits


def test_threads_keep_to_n_jobs_and_the_limits(monkeypatch, four_cores):
    assert [_threads.thread_count(k) for k in (None, 1, 3, 9, -1, -2, -9)] == [1, 1, 3, 4, 4, 3, 1]
    monkeypatch.setenv("OMP_NUM_THREADS", "2,1")
    assert _threads.thread_count(-1) == 2
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert _threads.thread_count(-1) == 1
