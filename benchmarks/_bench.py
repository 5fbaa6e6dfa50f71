"""Times a call beside its peer, and collects the rows of the tables."""

import time
import tracemalloc
from functools import cache, partial

import numpy as np

import pairsurv as ps
from benchmarks._records import COLUMNS
from pairsurv.r._session import evaluate

COVARIATES = "z0 + z1 + z2 + z3 + z4"
LEAST_SECONDS = 0.5
ENOUGH_SECONDS = 3
TURNS = 2
BREAKS = [0.25, 0.5, 0.75]


def cohort(n, crossratio=(0.9, 2.0, 4.0, 1.5), breaks=BREAKS):
    """Simulated untied pairs with five covariates, about 40% censored."""
    rng = np.random.default_rng(1)
    covariates = {f"z{k}": rng.normal(size=n) for k in range(5)}
    slopes = dict(zip(covariates, [0.3, -0.2, 0.1, 0.0, 0.2], strict=True))
    limits = tuple(rng.uniform(0, 2.3, (2, n)))
    return ps.simulate.piecewise(n, crossratio, breaks, covariates=covariates, coef=slopes, censoring=limits, seed=rng)


def timed(call, repeats=3):
    """The least of several times in seconds, so a warm one, and the result. Short calls are repeated most."""
    times = []
    while len(times) < repeats or (repeats > 1 and sum(times) < LEAST_SECONDS):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
        if len(times) > 1 and sum(times) > ENOUGH_SECONDS:
            break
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


@cache
def cox_in_r():
    """R's time and coefficients for one margin of ``cohort(1_000_000)``, which several modules are set against."""
    return timed_in_r(f"fit <- survival::coxph(Surv(x1, d1) ~ {COVARIATES}, data)", "coef(fit)", data=cohort(1_000_000))


def in_turns(*timers):
    """Each timer's best (seconds, result) over several turns. A shared machine's speed drifts by half within a minute,
    and times that are taken one after the other would have the drift in their ratio."""
    best = [(np.inf, None)] * len(timers)
    for _ in range(TURNS):
        best = [min(known, timer(), key=lambda outcome: outcome[0]) for known, timer in zip(best, timers, strict=True)]
    return best


def on_a_million(bench, work, fit):
    """``fit(n_jobs=)`` of a million pairs: beside a stable sort, a unit that any machine has, and beside one thread."""
    sort = partial(np.argsort, np.random.default_rng(0).random(1_000_000), kind="stable")
    calls = sort, partial(fit, n_jobs=None), partial(fit, n_jobs=1)
    (unit, _), (seconds, found), (alone, expected) = in_turns(*(partial(timed, call) for call in calls))
    np.testing.assert_array_equal([found.coef(), found.se()], [expected.coef(), expected.se()])
    work = f"{work}, 1,000,000 pairs, 5 covariates"
    bench.speed(work, seconds, "a stable sort of one column", unit)
    bench.speed(work, seconds, "the same on one thread", alone)
    return seconds, found


def peak_megabytes(call):
    """The most that Python and NumPy hold at once during the call, beyond what they held before."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


class Bench:
    """The rows that one benchmark measures, by table. ``_records.COLUMNS`` names their cells."""

    def __init__(self, name):
        self.name = name
        self.rows = {table: [] for table in COLUMNS}
        self._growing = []

    def _add(self, table, *cells):
        self.rows[table].append(dict(zip(COLUMNS[table], [self.name, *cells], strict=True)))
        print(" | ".join(cells), flush=True)

    def speed(self, work, seconds, peer, peer_seconds):
        self._add("speed", work, f"{seconds:.3g}", peer, f"{peer_seconds:.3g}", f"{seconds / peer_seconds:.3g}")

    def step(self, work, seconds):
        """One method of a result, at an ordinary size."""
        self._add("steps", work, f"{seconds:.3f}")

    def threads(self, work, call):
        """``call(n_jobs)`` returns an array, which must not depend on that."""
        (one, expected), (two, found) = in_turns(*(partial(timed, partial(call, k), 2) for k in (1, 2)))
        np.testing.assert_array_equal(found, expected)
        self.speed(f"{work}, on two threads", two, "one thread", one)

    def memory(self, work, call, n):
        self._add("memory", work, str(n), f"{peak_megabytes(call) * 1e6 / n:.0f}")

    def growth(self, work, make_data, fit, n):
        """Note a call whose time and memory are to be measured at ``n`` rows and at a tenth of that."""
        self._growing.append((work, make_data, fit, n))

    def measure_growth(self):
        while self._growing:
            work, make_data, fit, n = self._growing.pop(0)
            small, large = (partial(fit, make_data(size)) for size in (n // 10, n))
            small()  # so that nothing is loaded or compiled below
            less, more = peak_megabytes(small), peak_megabytes(large)
            (brief, _), (seconds, _) = timed(small, 2), timed(large, 1)
            if seconds < ENOUGH_SECONDS:
                brief, seconds = min(brief, timed(small, 1)[0]), min(seconds, timed(large, 1)[0])
            ratios = f"{more / less:.1f}", f"{seconds / brief:.1f}"
            self._add("growth", work, str(n), f"{seconds:.3g}", f"{more:.0f}", *ratios)
