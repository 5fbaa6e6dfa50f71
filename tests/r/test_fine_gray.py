"""Fine and Gray's regression and Gray's test beside cmprsk, mets and survival, live."""

import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from pairsurv.r._session import evaluate
from tests.models.test_cifreg import Y, sample
from tests.r.test_competing import agreeing

pytestmark = [pytest.mark.usefixtures("live_r"), pytest.mark.r_packages("survival", "mets", "cmprsk")]


def test_the_fit_is_that_of_cmprsk():
    data = sample(300, tied=False)
    fit = ps.cifreg(f"{Y} ~ x + z", data, censoring="g")
    theirs = evaluate(
        """
        fit <- with(data, cmprsk::crr(time, status, cbind(x, z), cengroup = g, gtol = 1e-12))
        curve <- predict(fit, cbind(1, 0.5))
        list(coef = unname(fit$coef), se = sqrt(diag(fit$var)), time = curve[, 1], incidence = curve[, 2])
        """,
        data=data,
    )
    assert_allclose(fit.coef(), theirs["coef"], rtol=1e-7)
    # Its variance has Nelson and Aalen's influence for the censoring, and ours has Kaplan and Meier's.
    assert_allclose(fit.se(), theirs["se"], rtol=1 / len(data))
    assert_allclose(fit.predict(theirs["time"], {"x": [1], "z": [0.5]})["estimate"], theirs["incidence"], rtol=1e-7)


@pytest.mark.parametrize("tied", [False, True])
def test_gray_s_test_is_that_of_cmprsk(tied):
    data = sample(300, tied)
    for right, options in [("count + strata(s)", {"rho": 1}), ("x", {"cause": 2, "weights": "count"})]:
        assert "chi-square" in agreeing(ps.survdiff(f"{Y} ~ {right}", data, **({"cause": 1} | options)))


def test_compare_takes_the_regression():
    data = sample(300, tied=False)
    found = agreeing(ps.cifreg(f"{Y} ~ factor(count) + z + offset(w) + strata(s) + cluster(id)", data))
    assert "finegray" in found
    assert "standard errors, by mets" in found
    assert "mets" in agreeing(ps.cifreg("Surv(time, status) ~ x", data, 2, censoring="g", weights="w", subset="z < 2"))
    assert "finegray" in agreeing(ps.cifreg(f"{Y} ~ x * z + strata(g)", sample(300)))


def test_the_prostate_twins_agree_with_mets():
    prt = ps.r.data("prt", "mets")
    fit = ps.cifreg("Surv(time, status) ~ country + zyg + cluster(id)", prt, 2, censoring="country")
    table = ps.r.compare(fit).table
    rows = table[table["quantity"].str.contains("by mets")]
    assert len(rows) == 2
    assert_allclose(rows.iloc[:, 1], rows.iloc[:, 2], rtol=1e-4)
