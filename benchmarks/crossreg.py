"""The cross-ratio regression, beside a dense NumPy form of it and beside survival."""

from functools import partial

import numpy as np
from numpy.testing import assert_allclose

import pairsurv as ps
from benchmarks._bench import in_turns, timed, timed_in_r

PAIR = "Surv2(x1, d1, x2, d2)"
TRUTH = [0.25, 0.0, 0.0, 0.5]


def cohort(n):
    """Simulated untied pairs from the design of the paper's Table 1, with an idle continuous covariate."""
    rng = np.random.default_rng(1)
    covariates = {"w": (w := rng.integers(2, size=n)), "z": rng.uniform(size=n)}
    limits = tuple(rng.uniform(0, 3, (2, n)))
    return ps.simulate.piecewise(n, np.exp(0.25 + 0.5 * w)[:, None], covariates=covariates, censoring=limits, seed=rng)


def regression(data, right="w", **options):
    return ps.crossreg(f"{PAIR} ~ {right}", data, "t1 + t2", progress=False, **options)


def dense(data):
    """The coefficients and errors of ``regression``, on matrices of first events by second events."""
    x1, d1, x2, d2, w = (data[name].to_numpy() for name in ("x1", "d1", "x2", "d2", "w"))
    i, j = np.flatnonzero(d1), np.flatnonzero(d2)
    rows = ((x1 >= x1[i, None]) & (w == w[i, None])).astype(float)
    columns = ((x2 >= x2[j, None]) & (w == w[j, None])).astype(float)
    active, others = rows[:, j] * columns[:, i].T, np.maximum(rows @ columns.T - 1, 0)
    design = np.array(np.broadcast_arrays(1.0, x1[i, None], x2[j], w[i, None]))
    flat, observed = design.reshape(4, -1), np.array([np.ones(len(w)), x1, x2, w]) * d1 * d2
    coefficients = np.zeros(4)
    for _ in range(25):
        ratio = np.exp(coefficients @ flat).reshape(active.shape)
        share = active * ratio / (others + ratio)
        information = (flat * (share * (1 - share)).ravel()) @ flat.T
        step = np.linalg.solve(information, observed.sum(axis=1) - flat @ share.ravel())
        coefficients += step
        if np.abs(step).max() < 1e-6:
            break
    dilution = share / (others + ratio)
    own = design * (share - dilution * (ratio - 1) / 2)
    scores = observed + np.array([((z * dilution) @ columns * rows).sum(axis=0) for z in design])
    scores[:, i] -= own.sum(axis=2)
    scores[:, j] -= own.sum(axis=1)
    return coefficients, np.linalg.norm(np.linalg.solve(information, scores), axis=1)


def run(bench):
    data = cohort(2000)
    timers = (partial(timed, partial(form, data)) for form in (partial(regression, se="influence"), dense))
    (ours, fit), (theirs, (coefficients, errors)) = in_turns(*timers)
    assert_allclose([fit.coef(), fit.se()], [coefficients, errors], atol=1e-6)
    bench.speed("`crossreg`, 2,000 pairs", ours, "dense NumPy", theirs)

    data = cohort(1_000_000)
    ours, fit = timed(lambda: regression(data, bins=256))
    assert np.all(np.abs(fit.coef() - TRUTH) < 4 * fit.se())
    theirs, _ = timed_in_r("fit <- survival::coxph(Surv(x1, d1) ~ w, data)", repeats=1, data=data)
    bench.speed("`crossreg`, 1,000,000 pairs, `bins=256`", ours, "R `coxph`, one margin", theirs)

    data = cohort(10_000)
    bench.threads("`crossreg`, exact, 10,000 pairs", lambda n_jobs: regression(data, n_jobs=n_jobs).influence())

    bench.growth("`crossreg`, exact", cohort, regression, 10_000)
    bench.growth("`crossreg`, a continuous covariate", cohort, partial(regression, right="z"), 100_000)
    smoothed = partial(regression, right="z", bandwidth="paper")
    bench.growth("`crossreg`, the paper's kernel", cohort, smoothed, 5_000)
    bench.growth("`crossreg`, `bins=256`", cohort, lambda data: regression(data, bins=256), 1_000_000)
