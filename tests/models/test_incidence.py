"""survfit with competing risks, and what the other calls say of them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.reference.competing import aalen_johansen
from tests.support import PAIR, numerical_se, rows

RIGHT, LEFT = "Surv(time, factor(state))", "Surv(entry, time, factor(state))"


def sample(n=60, **options):
    data = rows(n, **options)
    return data.assign(state=data["status"] * (1 + np.arange(n) % 3), row=np.arange(n))


CODE = """
    if (copies) data <- data[rep(seq_len(nrow(data)), data$w), ]
    if (copies) data <- transform(data, w = 1, row = seq_along(w))
    curves <- function(x) do.call(survival::survfit, list(
        survival_formula(formula), x, weights = quote(w), id = quote(row), conf.type = scale
    ))
    fit <- curves(data)
    if (clustered) {  # survival 3.5 takes cluster= here, and does not use it
        errors <- function(x) {
            own <- curves(x)
            u <- stats::residuals(own, times = own$time, type = "pstate", collapse = FALSE, weighted = FALSE)
            if (names(dimnames(u))[2] != "times") u <- aperm(u, c(1, 3, 2))  # from survival 3.6 on
            apply(u, 2:3, function(v) sqrt(sum(rowsum(v * x$w, x$family)^2)))
        }
        fit$std.err <- do.call(rbind, lapply(split(data, data$sex), errors))
    }
    # An incidence of 0 has limits of NA or of 0, by survival's version.
    fit$lower[fit$pstate == 0] <- NA
    fit$upper[fit$pstate == 0] <- NA
    # Before survival 3.6, the counts are of rows whatever their weights.
    wanted <- c("pstate", "std.err", if (!clustered) c("lower", "upper"), if (all(data$w == 1)) "n.event")
    lapply(unclass(fit)[wanted], function(x) c(x[, -1]))
"""
CASES = {
    "plain": (f"{RIGHT} ~ 1", {}),
    "groups, counts": (f"{RIGHT} ~ sex", {"weights": "count", "conf_type": "log-log"}),
    "counts as units": (f"{RIGHT} ~ sex", {"weights": "count", "robust": True, "conf_type": "logit"}),
    "sampling weights": (f"{RIGHT} ~ arm", {"weights": "share", "conf_type": "plain"}),
    "clusters": (f"{RIGHT} ~ sex", {"weights": "share", "cluster": "family"}),
    "entry": (f"{LEFT} ~ 1", {}),
    "entry, clusters, weights": (f"{LEFT} ~ sex", {"weights": "share", "cluster": "family"}),
}


def check(run, data, formula, options):
    ours, weights = ps.survfit(formula, data, **options).tidy(), options.get("weights")
    theirs = run(
        data=data.assign(w=data[weights] if weights else 1),
        formula=formula,
        copies=weights == "count" and "robust" not in options,
        clustered="cluster" in options,
        scale=options.get("conf_type", "log"),
    )
    if "n.event" in theirs:
        assert_allclose(ours["n_event"], theirs["n.event"])
    for name, r_name in (("estimate", "pstate"), ("std_error", "std.err")):
        assert_allclose(ours[name], theirs[r_name], rtol=1e-7, atol=1e-12, err_msg=name)
    if "cluster" in options:
        return
    inside = (ours["estimate"] > 0).to_numpy()
    for name, r_name in (("conf_low", "lower"), ("conf_high", "upper")):
        assert_allclose(ours[name][inside], theirs[r_name][inside], rtol=1e-7, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_r(r, case):
    check(lambda **inputs: r(case, CODE, **inputs), sample(), *CASES[case])


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_live_r_without_ties(live_r, case):
    check(lambda **inputs: live_r(CODE, **inputs), sample(300, seed=1, tied=False), *CASES[case])


def test_is_the_literal_form_and_its_error_a_finite_difference():
    data, times = sample(40), [2, 7, 15]

    def literal(weights):
        return [
            aalen_johansen(data["time"].values, data["state"].values, weights, k, t) for k in (1, 2, 3) for t in times
        ]

    found = pickle.loads(pickle.dumps(ps.survfit(f"{RIGHT} ~ 1", data, weights="share"))).predict(times)
    assert_allclose(found["estimate"], literal(data["share"].values), atol=1e-14)
    assert_allclose(found["se"], numerical_se(literal, data["share"]), atol=1e-8)


def test_the_first_level_is_censoring():
    data = sample()
    expected = ps.survfit(f"{RIGHT} ~ 1", data).predict(9, cause=2)["estimate"][0]
    labels = pd.Categorical.from_codes(data["state"], ["censored", "stroke", "cancer", "death"])
    fit = ps.survfit("Surv(time, s) ~ 1", data.assign(s=labels))
    assert fit.predict(9, cause="cancer")["estimate"][0] == expected
    assert "In s, censored is censoring; the causes are stroke, cancer, death." in str(fit)
    with pytest.warns(ps.DataWarning, match="'cancer', is taken as censoring, and 'censored' as a cause"):
        ps.survfit("Surv(time, factor(s)) ~ 1", data.assign(s=labels.astype(str)))
    with pytest.raises(ps.ArgumentError, match="Did you mean 'cancer'"):
        fit.predict(9, cause="Cancer")
    # As in R, the levels are those of the whole table.
    assert ps.survfit(f"{RIGHT} ~ 1", data, subset="state > 0").causes == ("1", "2", "3")
    uncensored = ps.survfit("Surv(t, s) ~ 1", {"t": [1, 2], "s": pd.Categorical([1, 2], [0, 1, 2])})
    assert_allclose(uncensored.predict(2)["estimate"], 0.5)


def test_quantiles_and_plots():
    fit = ps.survfit("Surv(t, factor(s)) ~ 1", {"t": [1, 2, 3, 4, 5], "s": [1, 0, 2, 1, 0]})
    assert_allclose(fit.quantile([0.25, 0.5])["estimate"], [4, np.nan, 3, np.nan])
    assert_allclose(fit.plot(cause=1).lines[0].get_ydata(), np.array([0, 3, 3, 3, 7, 7]) / 15)
    assert fit.plot("survival").lines[0].get_ydata()[-1] == pytest.approx(4 / 15)


def test_a_risk_set_that_empties_before_later_entries_warns():
    with pytest.warns(ps.DataWarning, match="by 1, so those who enter later count for nothing"):
        ps.survfit("Surv(e, t, factor(s)) ~ 1", {"e": [0, 2, 2], "t": [1, 3, 4], "s": [1, 2, 0]})


def test_other_calls_name_these():
    data = ps.simulate.twins(300, risk=0.4, censoring=85, seed=0)
    with pytest.raises(ps.DataError, match=r"competing events.*survfit\(\) with a factor.*cuminc2\(\) or crossreg"):
        ps.survfit2(f"{PAIR} ~ 1", data)
    for fit in (ps.survfit("Surv(x1, d1 == 1) ~ 1", data), ps.survfit2("Surv2(x1, d1 %in% 1, x2, d2 > 0) ~ 1", data)):
        assert "counts each of '0', '2' as censoring" in " ".join(fit.summary().notes)
    for fit in (ps.coxph("Surv(x1, d1 == 1) ~ zygosity", data), ps.survfit("Surv(x1, d1 %in% 1:2) ~ 1", data)):
        assert "as censoring" not in " ".join(fit.summary().notes)


@pytest.mark.parametrize("cause", [1, (1, 2)])
def test_the_cause_specific_cross_ratio_treats_other_causes_as_censoring(cause):
    data, (first, second) = ps.simulate.twins(400, risk=0.4, censoring=85, seed=0), np.resize(cause, 2)
    fit = ps.crossreg(f"{PAIR} ~ zygosity", data, cause=cause)
    with warnings.catch_warnings():  # written so, a cause that goes with the partner's passes for dependent censoring
        warnings.filterwarnings("ignore", "After the event")
        expected = ps.crossreg(f"Surv2(x1, d1 == {first}, x2, d2 == {second}) ~ zygosity", data)
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy())
    assert "cause-specific" in fit.summary().facts["Cause"]
    with pytest.raises(ps.ArgumentError, match="no cause '3': its causes are '1', '2'"):
        ps.crossreg(f"{PAIR} ~ 1", data, cause=3)
