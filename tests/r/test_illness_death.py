"""The illness-death model beside survival's multi-state fits and msm, live."""

import numpy as np
import pandas as pd
import pytest

import pairsurv as ps
from pairsurv.r._session import evaluate
from tests.models.test_illness_death import EXACT, LATE, SCANS, trial

pytestmark = [pytest.mark.usefixtures("live_r"), pytest.mark.r_packages("survival")]

# Half a day moves an illness before the exit. A quarter puts the deaths of the ill before that day's illnesses.
ROWS = """
    Surv <- survival::Surv
    data$x1 <- with(data, x1 - 0.5 * (d1 == 1 & x1 == x2))
    first <- transform(data, start = 0, stop = x1, state = ifelse(d1 == 1, 1, 2 * d2))
    second <- transform(subset(data, d1 == 1), start = x1, stop = x2 - 0.25, state = 2 * d2)
    rows <- transform(rbind(first, second), state = factor(state, 0:2, c("censored", "ill", "dead")))
"""
TIMES = np.array([100.0, 365, 1000, 2500])


def test_the_states_without_covariates_equal_survfit():
    colon = ps.datasets.load("colon")
    code = """
        fit <- survival::survfit(Surv(start, stop, state) ~ 1, rows, id = id)
        step <- findInterval(times, fit$time)
        list(estimate = c(t(fit$pstate[step, ])), se = c(t(fit$std.err[step, ])))
    """
    theirs = evaluate(ROWS + code, data=colon, times=TIMES)
    ours = ps.illness_death(f"{EXACT} ~ 1", colon).states(TIMES)
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], atol=1e-10)
    np.testing.assert_allclose(ours["se"], theirs["se"], atol=1e-10)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_hazards_equal_the_multi_state_coxph(ties):
    colon = ps.datasets.load("colon")
    new = pd.DataFrame({"age": [45.0], "node4": 1.0})
    code = f"""
        fit <- survival::coxph(Surv(start, stop, state) ~ age + node4, rows, id = id, ties = "{ties}", model = TRUE)
        # survival 3.5 takes Breslow's rule whenever ties= is given, and otherwise Efron's.
        if (fit$method != "{ties}") fit <- survival::coxph(Surv(start, stop, state) ~ age + node4, rows, id = id)
        stopifnot(fit$method == "{ties}")
        curve <- survival::survfit(fit, newdata = new)
        list(coef = unname(coef(fit)), vcov = c(vcov(fit)),
             states = c(t(curve$pstate[findInterval(times, curve$time), 1, ])))
    """
    theirs = evaluate(ROWS + code, data=colon, times=TIMES, new=new)
    fit = ps.illness_death(f"{EXACT} ~ age + node4", colon, ties=ties)
    np.testing.assert_allclose(fit.coef(), theirs["coef"], atol=1e-7)
    np.testing.assert_allclose(fit.vcov().to_numpy().ravel(), theirs["vcov"], atol=1e-8)
    if ties == "breslow":  # survival's multi-state curves have Breslow's baseline under either rule
        np.testing.assert_allclose(fit.states(TIMES, new)["estimate"], theirs["states"], atol=1e-7)


MSM = """
    visit <- function(rows, time, state, exact) data.frame(id = rows$id, arm = rows$arm, time, state, exact)
    data$id <- seq_len(nrow(data))
    scanned <- subset(data, l1 > 0)
    ill <- subset(data, r1 < Inf)
    last <- subset(data, x2 > ifelse(r1 < Inf, r1, l1))
    rows <- rbind(
      visit(data, 0, 1, 1), visit(scanned, scanned$l1, 1, 1), visit(ill, ill$r1, 2, 1),
      visit(last, last$x2, ifelse(last$d2 == 1, 3, ifelse(last$r1 < Inf, 2, 99)), 1)
    )
    rows <- rows[order(rows$id, rows$time), ]
    fit <- msm::msm(state ~ time, id, rows,
                    qmatrix = rbind(c(0, 0.5, 0.5), c(0, 0, 0.5), 0), deathexact = 3, censor = 99,
                    censor.states = 1:2, covariates = ~arm, center = FALSE,
                    control = list(reltol = 1e-13, fnscale = nrow(data)))
"""


@pytest.mark.r_packages("msm")
def test_scans_with_exponential_hazards_equal_msm():
    data = trial(300, shapes=1.0)
    report = """list(log_lik = -fit$minus2loglik / 2, coef = unname(fit$estimates[4:6]),
                     se = sqrt(diag(fit$covmat))[4:6],
                     states = c(msm::pmatrix.msm(fit, 1.5, covariates = list(arm = 1))[1, ]))"""
    theirs = evaluate(MSM + report, data=data)
    fit = ps.illness_death(f"{SCANS} ~ arm", data, dist="exponential")
    assert fit.glance()["log_lik"].item() == pytest.approx(theirs["log_lik"][0], abs=1e-6)
    np.testing.assert_allclose(fit.coef(), theirs["coef"], atol=1e-4)
    np.testing.assert_allclose(fit.se(), theirs["se"], rtol=1e-3)
    np.testing.assert_allclose(fit.states(1.5, {"arm": [1]})["estimate"], theirs["states"], atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "compared"),
    [
        (f"{LATE} ~ 1", {"weights": "share"}, "chances of the states"),
        (f"{LATE} ~ arm + strata(site)", {"weights": "count"}, "ill to dead: standard errors"),
        (f"{EXACT} ~ site | 1 | z + log(x1)", {"clock": "reset", "cluster": "centre"}, "ill to dead: coefficients"),
    ],
)
def test_compare(formula, options, compared):
    fit = ps.illness_death(formula, trial(grid=0.05), **options)
    comparison = ps.r.compare(fit)
    assert comparison.ok, str(comparison)
    assert comparison.table.query("verdict == 'agrees'")["quantity"].str.startswith(compared).any(), str(comparison)
    assert "DIFFERS" not in set(ps.r.compare(fit.transitions[2]).table["verdict"])
