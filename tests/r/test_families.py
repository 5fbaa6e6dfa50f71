"""``compare`` for BB1, Ali-Mikhail-Haq and the rotations, by each of its ways to the likelihood."""

from dataclasses import replace

import numpy as np
import pytest

import pairsurv as ps
from tests.support import PAIR, as_long, copula_pairs, lacking_margins

pytestmark = [pytest.mark.usefixtures("live_r"), pytest.mark.r_packages("survival", "copula"), lacking_margins]

LONG = "Surv(x, d) ~ z + strata(member) + cluster(id)"


def sample(family):
    tau = 0.15 if family.startswith("amh") else 0.45
    return copula_pairs(family, n=150, tau=-tau if family.endswith(("-90", "-270")) else tau)


def assert_agrees_and_would_differ(fit):
    comparison = ps.r.compare(fit)
    assert comparison.ok, str(comparison)
    assert "R says" not in str(comparison)
    table = comparison.table
    of_the_copula = table["quantity"].str.startswith("log likelihood")
    assert table["verdict"][of_the_copula].tolist() == ["agrees"], str(comparison)
    # The last coefficient is BB1's second parameter.
    estimate = fit._coefficients.estimate.copy()
    estimate[-1] *= 1.002
    wrong = replace(fit, _coefficients=replace(fit._coefficients, estimate=estimate))
    assert "DIFFERS" in ps.r.compare(wrong).table["verdict"].tolist()
    return table.set_index("quantity")["verdict"]


@pytest.mark.parametrize("family", ["amh", "bb1", "clayton-180", "gumbel-90", "joe-270", "amh-90", "bb1-270"])
def test_two_stages(family):
    fit = ps.survcopula(f"{PAIR} ~ z1 | z2", sample(family), family, weights="share")
    verdicts = assert_agrees_and_would_differ(fit)
    assert verdicts["Kendall's tau, by copula"] == "agrees"
    assert verdicts.filter(like="influence").tolist() == ["agrees"]


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("bb1", {"dependence": "g"}),
        ("clayton-90", {"dependence": "g"}),
        ("gumbel-270", {"method": "spmle"}),
        ("bb1", {"method": "spmle"}),
        ("clayton-180", {"dist": "weibull"}),
        ("amh", {"dist": "weibull"}),
        ("bb1-90", {"dist": "weibull", "dependence": "g"}),
    ],
    ids=str,
)
def test_other_models(family, options):
    assert_agrees_and_would_differ(ps.survcopula(f"{PAIR} ~ z1 | z2", sample(family), family, **options))


@pytest.mark.parametrize("options", [{}, {"method": "spmle"}, {"dist": "weibull"}], ids=str)
def test_the_strata_say_which_member_is_reversed_whatever_the_order_of_the_rows(options):
    long = as_long(sample("clayton-90"))
    shuffled = long.iloc[np.random.default_rng(0).permutation(len(long))]
    assert_agrees_and_would_differ(ps.survcopula(LONG, shuffled, "clayton-90", **options))
