"""Times a call beside its peer, and collects the table."""

import time
import tracemalloc

import numpy as np

import pairsurv as ps
from pairsurv.r._session import evaluate

COVARIATES = "z0 + z1 + z2 + z3 + z4"
LEAST_SECONDS = 2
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


def peak_megabytes(call):
    """The most that Python and NumPy hold at once during the call, beyond what they held before."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


class Bench:
    def __init__(self):
        self.speeds, self.growths = [], []

    def speed(self, work, seconds, peer, peer_seconds, target):
        """``target`` is the least acceptable ratio of the peer's time to ours."""
        ratio = peer_seconds / seconds
        verdict = f"{target:.3g}" + ("" if ratio >= target else ", **missed**")
        self.speeds.append(f"| {work} | {seconds:.3g} | {peer} | {peer_seconds:.3g} | {ratio:.3g} | {verdict} |")
        print(self.speeds[-1], flush=True)

    def growth(self, work, make_data, fit, n):
        """Time and memory at ``n`` rows, and their ratios to those at a tenth of it."""
        measured = []
        for size in (n // 10, n):
            data = make_data(size)
            measured.append([timed(lambda data=data: fit(data))[0], peak_megabytes(lambda data=data: fit(data))])
        (seconds, megabytes), (slower, larger) = measured[1], np.divide(measured[1], measured[0])
        self.growths.append(f"| {work} | {n:,} | {seconds:.3g} | {megabytes:,.0f} | {slower:.1f} | {larger:.1f} |")
        print(self.growths[-1], flush=True)
