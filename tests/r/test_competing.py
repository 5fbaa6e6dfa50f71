"""Competing risks beside survival and mets, live."""

import numpy as np
import pytest

import pairsurv as ps
from tests.models.test_cuminc2 import LONG, F, twins
from tests.models.test_incidence import LEFT, RIGHT, sample
from tests.support import as_long
from validation.competing import as_one_process

pytestmark = [pytest.mark.usefixtures("live_r"), pytest.mark.r_packages("survival", "mets", "prodlim")]


def agreeing(fit):
    comparison = ps.r.compare(fit)
    assert comparison.ok, str(comparison)
    assert "R says" not in str(comparison)
    return " ".join(comparison.table.loc[comparison.table["verdict"] == "agrees", "quantity"])


def test_compare_takes_the_incidence():
    for formula, options in [
        (f"{RIGHT} ~ sex", {"weights": "count", "subset": "state != 2"}),
        (f"{LEFT} ~ cluster(family)", {"weights": "share"}),
    ]:
        assert "se of incidence" in agreeing(ps.survfit(formula, sample(90), **options))


def test_compare_takes_pairs():
    data = twins(300, "univariate")
    found = agreeing(ps.cuminc2(LONG, as_long(data, "x", "d")))
    assert all(x in found for x in ("se of incidence", "se of concordance", "concordance, by mets"))
    assert "se of concordance" in agreeing(ps.cuminc2(F, data, (1, 2), weights="share", cluster="town", se="influence"))
    assert "se of concordance" in agreeing(ps.cuminc2(LONG, as_long(data, "x", "d")[5:], weights="count"))
    assert "incidence of member 2" in agreeing(ps.cuminc2(F, twins(300)))
    counts = ps.r.compare(ps.crossreg(F, data, cause=(1, 2))).table.set_index("quantity")
    assert counts.loc["events: both", "R"] == ((data["d1"] == 1) & (data["d2"] == 2)).sum()


@pytest.mark.parametrize("margins", ["separate", "common"])
def test_compare_counts_lone_members_in_the_margins(margins):
    wide = twins(300, "univariate")
    wide = wide.assign(x1=wide["x1"].mask(wide.index < 20), d2=wide["d2"].mask(wide.index % 10 == 0))
    long = as_long(wide, "x", "d").sample(frac=1, random_state=0)
    long["member"] = long["member"].mask(np.arange(len(long)) == 0)
    apart = f"{LONG} + strata(member)" if margins == "separate" else LONG
    for formula, data in ((F, wide), (apart, long)):
        fit = ps.cuminc2(formula, data, margins=margins, weights="share")
        assert fit.glance()["n_lone"][0] >= 46
        found = agreeing(fit)
        assert "se of incidence" in found
        assert "se of concordance" in found


def test_compare_takes_the_manuals_prostate_twins():
    fit = ps.cuminc2("Surv(time, status) ~ zyg + cluster(id)", ps.r.data("prt", "mets"), cause=2)
    found = agreeing(fit)
    for group in ("zyg=DZ", "zyg=MZ"):
        assert f"{group}: incidence" in found
        assert f"{group}: se of incidence" in found


def test_compare_sees_a_wrong_estimate(monkeypatch):
    monkeypatch.setattr(
        "pairsurv.models.cuminc2._estimator.Incidence.at", lambda self, t: 1.001 * self._mass @ self._inside(t)
    )
    table = ps.r.compare(ps.cuminc2(F, twins(200, "univariate"))).table
    assert (table["verdict"] == "DIFFERS").sum() == 2


METS = """
    Surv <- survival::Surv
    data <- mets::force.same.cens(data, cause = "status")
    margin <- prodlim::prodlim(prodlim::Hist(time, status) ~ 1, data = data)
    fits <- lapply(split(data, data$zyg), function(x) {
        mets::bicomprisk(Event(time, status) ~ id(id), data = x, cause = c(2, 2), prodlim = TRUE, messages = 0)
    })
    at_80 <- function(table) table[findInterval(80, table[, 1]), 2:3]
    ace <- mets::bptwin.time(cancer ~ 1, data = data, id = "id", zyg = "zyg", DZ = "DZ", type = "ace",
                             cens.formula = Surv(time, status == 0) ~ zyg, breaks = 95)
    list(
        joint = sapply(fits, function(x) at_80(cbind(x$time, x$cuminc[[1]], x$se.cuminc[[1]]))),
        casewise = sapply(fits, function(x) at_80(mets::casewise(x, margin, cause.marg = 2)$casewise)),
        a = summary(ace)$coef["A", 1:2],
        cut = list(time = data$time, status = data$status, id = data$id, zyg = as.character(data$zyg))
    )
"""


def test_the_prostate_twins(live_r):
    prt, formula = ps.r.data("prt", "mets"), "Surv(time, status) ~ zyg + cluster(id)"
    theirs = live_r(METS, data=prt)
    fit = ps.cuminc2(formula, theirs["cut"], cause=2)
    joint = fit.predict(80)["estimate"].to_numpy()
    # mets divides by one margin for all twins, where casewise= has each group's own.
    margin = ps.survfit("Surv(time, factor(status)) ~ 1", theirs["cut"]).predict(80, cause=2)["estimate"][0]
    for name, ours in {"joint": joint, "casewise": joint / margin, "a": fit.heritability(95)["estimate"][0]}.items():
        estimate, se = theirs[name]
        assert (np.abs(ours - estimate) < se / 3).all(), name
    # What remains: mets follows the pair as one process, which the validation shows to be too high on such data.
    long = prt.assign(x=prt["time"], d=(3 - prt["status"]) % 3, k=prt.groupby("id").cumcount())
    wide = ps.pair(long, "id", "k").dropna(subset=["x1", "x2"])
    process = ps.survfit("Surv(time, factor(state)) ~ zyg", as_one_process(wide))
    np.testing.assert_allclose(process.predict(80, cause=1)[["estimate", "se"]].T, theirs["joint"], rtol=1e-7)
