"""The illness-death model beside survival's multi-state Cox model, and with scans beside msm."""

from functools import partial

import numpy as np
from scipy import stats

import pairsurv as ps
from benchmarks._bench import timed, timed_in_r

PATIENTS = 100_000
FOR_SURVIVAL = 20_000  # at 100,000 it had not finished after two minutes
TIMES = np.linspace(0.02, 2, 100)
SURVIVAL = """
    data$id <- seq_len(nrow(data))
    first <- transform(data, start = 0, stop = x1, state = ifelse(d1 == 1, 1, 2 * d2))
    second <- transform(subset(data, d1 == 1), start = x1, stop = x2, state = 2 * d2)
    rows <- transform(rbind(first, second), state = factor(state, 0:2))
    fit <- survival::coxph(Surv(start, stop, state) ~ arm, rows, id = id, model = TRUE, timefix = FALSE)
    curve <- survival::survfit(fit, newdata = data.frame(arm = 1))
"""
MSM = """
    data$id <- seq_len(nrow(data))
    visit <- function(rows, time, state) data.frame(id = rows$id, arm = rows$arm, time, state)
    scanned <- subset(data, l1 > 0)
    ill <- subset(data, r1 < Inf)
    last <- subset(data, x2 > ifelse(r1 < Inf, r1, l1))
    rows <- rbind(
      visit(data, 0, 1), visit(scanned, scanned$l1, 1), visit(ill, ill$r1, 2),
      visit(last, last$x2, ifelse(last$d2 == 1, 3, ifelse(last$r1 < Inf, 2, 99)))
    )
    fit <- msm::msm(state ~ time, id, rows[order(rows$id, rows$time), ],
                    qmatrix = rbind(c(0, 0.5, 0.5), c(0, 0, 0.5), 0),
                    deathexact = 3, censor = 99, censor.states = 1:2, covariates = ~arm,
                    control = list(fnscale = nrow(data)))
"""


def trial(n):
    arms = {"arm": np.arange(n) % 2}
    follow_up = stats.uniform(1, 2)
    return ps.simulate.illness_death(n, covariates=arms, coef={"arm": -0.3}, censoring=follow_up, visits=0.5, seed=1)


def exact(data):
    fit = ps.illness_death("Surv2(x1, d1, x2, d2, terminal=2) ~ arm", data)
    return fit.states(TIMES, {"arm": [1]})


def scans(data):
    return ps.illness_death('Surv2(l1, r1, l2, r2, type="interval2", terminal=2) ~ arm', data, dist="exponential")


def run(bench):
    data = trial(FOR_SURVIVAL)
    seconds, states = timed(partial(exact, data), 2)
    theirs, last = timed_in_r(SURVIVAL, "c(curve$pstate[findInterval(2, curve$time), 1, ])", 1, data=data)
    np.testing.assert_allclose(states["estimate"][-3:], last, atol=1e-5)
    work = f"`illness_death`, {FOR_SURVIVAL:,} patients, and the states at 100 times"
    bench.speed(work, seconds, "`coxph`, and `survfit` without errors", theirs)

    data = trial(PATIENTS)
    seconds, fit = timed(partial(scans, data), 2)
    theirs, effects = timed_in_r(MSM, "unname(fit$estimates[4:6])", 1, data=data)
    np.testing.assert_allclose(fit.coef(), effects, atol=5e-3)
    bench.speed("`illness_death`, 100,000 patients with scans", seconds, "msm", theirs)
    bench.growth("`illness_death`, and the states at 100 times", trial, exact, PATIENTS)
    bench.growth("`illness_death` with scans", trial, scans, PATIENTS)
