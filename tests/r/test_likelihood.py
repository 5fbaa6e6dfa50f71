"""``compare`` for parametric margins, intervals, entries and clusters."""

from dataclasses import replace

import pytest

import pairsurv as ps
from tests.models import test_survcopula_clusters as clusters
from tests.models import test_survcopula_parametric as pairs
from tests.models import test_survreg as times

pytestmark = pytest.mark.usefixtures("live_r")

ENTERED_CLUSTERS = "Surv(entry, time, status) ~ z + cluster(id)"
FITS = {
    "survreg": lambda: ps.survreg(
        f"{times.INTERVALS} ~ age + strata(sex) + cluster(family)", times.sample(), "lognormal"
    ),
    "entry": lambda: ps.survreg(
        "Surv(entry, time, status) ~ age + strata(sex)", times.sample(), "gompertz", weights="count"
    ),
    "spline": lambda: ps.survreg(f"{times.INTERVALS} ~ arm + offset(dose / 9)", times.sample(), "spline", df=4),
    "visits": lambda: ps.survcopula(
        f"{pairs.VISITS} ~ z1 + g | z2 + g", pairs.sample(entry=False), dependence="g", dist="weibull"
    ),
    "two stages": lambda: ps.survcopula(
        f"{pairs.PAIR} ~ z1 | z2", pairs.sample(entry=False), method="two-stage", margins="common", dist="loglogistic"
    ),
    "couples": lambda: ps.survcopula(f"{pairs.ENTERED} ~ 1", pairs.sample(), dist="gompertz"),
    "spmle": lambda: ps.survcopula(f"{pairs.ENTERED} ~ z1 | z2", pairs.sample()),
    "full": lambda: ps.survcopula(clusters.LONG, clusters.sample(n=120)),
    "pairwise": lambda: ps.survcopula(clusters.LONG, clusters.sample(), likelihood="pairwise"),
    "survivors": lambda: ps.survcopula(ENTERED_CLUSTERS, clusters.sample(), dist="weibull"),
    "frailty": lambda: ps.survcopula(ENTERED_CLUSTERS, clusters.sample(), dist="weibull", likelihood="full"),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.filterwarnings("ignore:The log-logistic distribution does not suit")  # the times are Weibull
def test_it_agrees_and_a_wrong_estimate_differs(name):
    fit = FITS[name]()
    comparison = ps.r.compare(fit)
    assert comparison.ok, comparison
    assert comparison.table.set_index("quantity").loc["log likelihood", "verdict"] == "agrees"
    wrong = replace(fit._coefficients, estimate=fit._coefficients.estimate * 1.002)
    assert "DIFFERS" in ps.r.compare(replace(fit, _coefficients=wrong)).table["verdict"].tolist()


@pytest.mark.r_packages("copula")
def test_another_family():
    assert ps.r.compare(
        ps.survcopula(f"{pairs.VISITS} ~ 1", pairs.sample("frank", entry=False), "frank", dist="weibull")
    ).ok


def test_weighted_robust_errors_are_compared_where_survival_has_them_right(live_r):
    fit = ps.survreg("Surv(time, status) ~ age + cluster(family)", times.sample(), weights="share")
    verdicts = ps.r.compare(fit).table.set_index("quantity")["verdict"].filter(like="standard errors")
    is_mended = live_r('utils::packageVersion("survival") >= "3.8"')[0]
    assert verdicts.tolist() == ["agrees" if is_mended else "differs on purpose"]
