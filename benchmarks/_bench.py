"""Times a call beside its peer, and collects the table."""

import ctypes
import platform
import time
import tracemalloc
from functools import partial

import numpy as np

import pairsurv as ps
from pairsurv.r._session import evaluate

COVARIATES = "z0 + z1 + z2 + z3 + z4"
LEAST_SECONDS = 2
TURNS = 3
BREAKS = [0.25, 0.5, 0.75]


def cohort(n, crossratio=(0.9, 2.0, 4.0, 1.5), breaks=BREAKS):
    """Simulated untied pairs with five covariates, about 40% censored."""
    rng = np.random.default_rng(1)
    covariates = {f"z{k}": rng.normal(size=n) for k in range(5)}
    slopes = dict(zip(covariates, [0.3, -0.2, 0.1, 0.0, 0.2], strict=True))
    limits = tuple(rng.uniform(0, 2.3, (2, n)))
    return ps.simulate.piecewise(n, crossratio, breaks, covariates=covariates, coef=slopes, censoring=limits, seed=rng)


def timed(call, repeats=3):
    """The least of several times in seconds, so a warm one, and the result. Short calls are repeated more."""
    times = []
    while len(times) < repeats or (repeats > 1 and sum(times) < LEAST_SECONDS):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def timed_in_r(code, answer="NULL", repeats=2, **variables):
    """The same for R code that assigns ``fit``. R times itself, so moving the data is not counted."""
    script = f"""
        Surv <- survival::Surv; strata <- survival::strata; cluster <- survival::cluster
        times <- NULL
        while (length(times) < {repeats} || sum(times) < {LEAST_SECONDS}) {{
            times <- c(times, system.time({{ {code} }})[["elapsed"]])
        }}
        list(min(times), {answer})
    """
    seconds, value = evaluate(script, **variables)
    return seconds[0], value


def in_turns(*timers):
    """Each timer's best (seconds, result) over several turns. A shared machine's speed drifts by half within a minute,
    and times that are taken one after the other would have the drift in their ratio."""
    best = [(np.inf, None)] * len(timers)
    for _ in range(TURNS):
        best = [min(known, timer(), key=lambda outcome: outcome[0]) for known, timer in zip(best, timers, strict=True)]
    return best


def peak_megabytes(call):
    """The most that Python and NumPy hold at once during the call, beyond what they held before."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


class Bench:
    def __init__(self):
        self.speeds, self.growths, self._growing = [], [], []

    def speed(self, work, seconds, peer, peer_seconds, target):
        """``target`` is the least acceptable ratio of the peer's time to ours."""
        ratio = peer_seconds / seconds
        verdict = f"{target:.3g}" + ("" if ratio >= target else ", **missed**")
        self.speeds.append(f"| {work} | {seconds:.3g} | {peer} | {peer_seconds:.3g} | {ratio:.3g} | {verdict} |")
        print(self.speeds[-1], flush=True)

    def growth(self, work, make_data, fit, n):
        """Note a call whose time and memory are to be measured at ``n`` rows and at a tenth of that."""
        self._growing.append((work, make_data, fit, n))

    def measure_growth(self):
        """Last of all, because ``keep_freed_memory`` cannot be undone."""
        plain = [_growth(*job[1:]) for job in self._growing]
        kept = keep_freed_memory()
        for (work, make_data, fit, n), (seconds, slower) in zip(self._growing, plain, strict=True):
            small, large = (peak_megabytes(partial(fit, make_data(size))) for size in (n // 10, n))
            alike = _growth(make_data, fit, n)[1] if kept else np.nan
            figures = f"{seconds:.3g} | {large:,.0f} | {slower:.1f} | {alike:.1f} | {large / small:.1f}"
            self.growths.append(f"| {work} | {n:,} | {figures} |")
            print(self.growths[-1], flush=True)


def _growth(make_data, fit, n):
    """The seconds at ``n`` rows, and their ratio to those at a tenth of it."""
    timers = (partial(timed, partial(fit, make_data(size)), 2) for size in (n // 10, n))
    (small, _), (large, _) = in_turns(*timers)
    return large, large / small


def keep_freed_memory():
    """Stop glibc from returning memory to the system, so that a repeated call reuses its pages at any size."""
    if platform.libc_ver()[0] != "glibc":
        return False
    trim_threshold, mmap_max, mallopt = -1, -4, ctypes.CDLL(None).mallopt
    return bool(mallopt(trim_threshold, -1) and mallopt(mmap_max, 0))
