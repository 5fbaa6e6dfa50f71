"""Tables of members in the calls on pairs: larger clusters, roles, centres, and each member's own weight."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.support import PAIR, as_long, assert_influence, copula_pairs, past_follow_up, short_follow_up
from validation._families import sampled_members
from validation._in_order import clayton_hazards

pytestmark = [past_follow_up, short_follow_up]

CALLS = {
    "kendall": ps.kendall,
    "crossreg": ps.crossreg,
    "crossreg with times": lambda *given, **more: ps.crossreg(*given, baseline="t1", **more),
    "crossratio with breaks": lambda *given, **more: ps.crossratio(*given, breaks=[0.5], **more),
    "survfit2": ps.survfit2,
    "cuminc2": ps.cuminc2,
}
LONG = "Surv(x, d) ~ strata(member) + cluster(id)"


def numbers(fit):
    table = fit.tidy() if hasattr(fit, "coef") else fit.predict(0.4, 0.6)
    return table.select_dtypes("number")


@pytest.fixture(scope="module")
def sibships():
    rng = np.random.default_rng(0)
    time = clayton_hazards(rng, 70, 1.0, 4)
    limit = rng.uniform(1, 4, 70)
    columns = {
        "x": np.minimum(time, limit),
        "d": (time <= limit) * 1,
        "id": np.arange(70),
        "member": np.arange(4)[:, None],
    }
    table = pd.DataFrame({name: np.broadcast_to(x, time.shape).T.ravel() for name, x in columns.items()})
    return table[table["member"] < 2 + table["id"] % 3]


@pytest.mark.parametrize("name", CALLS)
def test_larger_clusters_give_all_their_pairs(sibships, name):
    pairs = ps.pair(sibships, "id", "member", all_pairs=True)
    fit = CALLS[name](LONG, sibships.sample(frac=1, random_state=0))
    assert_allclose(numbers(fit), numbers(CALLS[name](f"{PAIR} ~ cluster(id)", pairs)), rtol=1e-6)


def test_two_roles_give_the_pairs_with_one_of_each(sibships):
    data = sibships.assign(member=np.where(sibships["member"] == 0, "a mother", "her daughter"))
    mothers, daughters = (table for _, table in data.groupby("member"))
    pairs = mothers.merge(daughters, on="id", suffixes=("1", "2"))
    fit = ps.crossreg(LONG, data)
    assert_allclose(numbers(fit), numbers(ps.crossreg(f"{PAIR} ~ cluster(id)", pairs)))
    assert "Member 1 is member=a mother" in str(fit)


@pytest.mark.parametrize("name", [*CALLS, "survcopula"])
def test_pairs_inside_centres(name):
    call = CALLS.get(name, ps.survcopula)
    wide = copula_pairs("clayton")
    fit = call(LONG, as_long(wide), cluster="family")
    assert_allclose(numbers(fit), numbers(call(f"{PAIR} ~ cluster(family)", wide)), rtol=1e-6)
    with pytest.raises(ps.DataError, match="member belongs to a pair or cluster, but differs"):
        call(LONG, as_long(wide), cluster="member")


@pytest.mark.parametrize("name", ["crossreg with times", "crossratio with breaks"])
def test_a_fit_that_treats_the_members_differently_must_know_them(sibships, name):
    with pytest.raises(ps.FormulaError, match=r"nothing says which is the first. Add strata\(member\)"):
        CALLS[name]("Surv(x, d) ~ cluster(id)", sibships)


@pytest.mark.parametrize("name", CALLS)
def test_a_pair_has_the_product_of_its_members_weights(name):
    wide = copula_pairs("clayton").assign(w1=lambda x: x["share"], w2=lambda x: x["count"])
    long = as_long(wide, "x", "d", "w")
    fit = CALLS[name](LONG, long, weights="w", weight_type="members")
    assert_allclose(numbers(fit), numbers(CALLS[name](f"{PAIR} ~ 1", wide, weights=wide["w1"] * wide["w2"])), rtol=1e-6)
    with pytest.raises(ps.DataError, match='weight_type="members"'):
        CALLS[name](LONG, long, weights="w")


def test_members_weights_undo_a_sampling_by_outcome():
    data = sampled_members(np.random.default_rng(0), 6000)
    formula = "Surv(time, status) ~ cluster(family)"
    fit = ps.survcopula(formula, data, weights="weight", weight_type="members")
    assert abs(fit.coef().item() - 1) < 3 * fit.se().item() < 0.3
    pd.testing.assert_frame_equal(
        fit.margins[0].predict(1), ps.survfit(formula, data, weights="weight", weight_type="sampling").predict(1)
    )
    with pytest.raises(ps.ArgumentError, match="one weight for each cluster"):
        ps.survcopula(formula, data, method="spmle", weights="weight", weight_type="members")


def test_their_influence_is_that_of_the_whole_cluster():
    data = sampled_members(np.random.default_rng(0), 80)
    family = pd.factorize(data["family"])[0]
    fit = ps.survcopula("Surv(time, status) ~ cluster(family)", data, weights="weight", weight_type="members")
    assert_influence(lambda w: _Refitted(fit, w), np.ones(family.max() + 1), rtol=1e-5)


class _Refitted:
    """The estimate when each cluster counts ``weights`` times, which no argument of the call can ask for here."""

    def __init__(self, fit, weights):
        self.influence = fit.influence
        self.coef = lambda: fit._estimate.refit(weights).parameters(np.ones((1, 1)))[0].reshape(1)


def test_each_member_may_have_its_own_kind_of_margin():
    data = copula_pairs("clayton")

    def fit_with(weights):
        return ps.survcopula(f"{PAIR} ~ 1 | z2", data, dist=(None, "weibull"), weights=weights)

    fit = fit_with(None)
    first = ps.survfit("Surv(x1, d1) ~ 1", data)
    second = ps.survreg("Surv(x2, d2) ~ z2", data)
    pd.testing.assert_frame_equal(fit.margins[0].tidy(), first.tidy())
    assert_allclose(fit.margins[1].coef(), second.coef())
    u = first.predict(data["x1"])["estimate"] + first.predict(data["x1"] - 1e-9 * data["d1"])["estimate"]
    u = u.to_numpy() / 2
    location, effect, log_scale = second.coef()
    v = np.exp(-((data["x2"] / np.exp(location + effect * data["z2"])) ** np.exp(-log_scale)))
    d1, d2 = data["d1"], data["d2"]

    def log_likelihood(theta):
        joint = (-1 / theta - d1 - d2) * np.log(u**-theta + v**-theta - 1)
        return (joint + d1 * d2 * np.log1p(theta) - (1 + theta) * (d1 * np.log(u) + d2 * np.log(v))).sum()

    assert abs(log_likelihood(fit.coef().item() + 1e-4) - log_likelihood(fit.coef().item() - 1e-4)) < 1e-8
    assert_influence(fit_with, data["share"], rtol=1e-5)
    assert "Kaplan-Meier and Weibull" in str(fit)
    with pytest.raises(ps.ArgumentError, match="a margin of steps beside a parametric one"):
        ps.survcopula(f"{PAIR} ~ 1", data, method="mle", dist=(None, "weibull"))
