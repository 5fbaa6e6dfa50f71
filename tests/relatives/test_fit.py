"""Copula models of twins and pedigrees."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pairsurv as ps
from pairsurv._errors import silenced
from tests.reference.pedigrees import pairwise_log_likelihood, survival_given_siblings
from tests.support import assert_influence, numerical_se

FORMULA = "Surv(time, status) ~ 1"
BY_FAMILY = "Surv(time, status) ~ z + cluster(family)"
PAIR = "Surv2(x1, d1, x2, d2) ~ 1"


def families(n=60, heritability=0.4, shared=0.25, seed=1, **options):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 12, n)
    options = {"covariates": {"z": rng.exponential(size=sizes.sum())}, "censoring": stats.uniform(0, 3), **options}
    people = ps.simulate.pedigrees(sizes, heritability, shared, seed=rng, **options)
    return people.iloc[rng.permutation(len(people))].reset_index(drop=True)


PEOPLE = families()


def fit(people=PEOPLE, formula=FORMULA, family="normal", pedigree=None, **options):
    pedigree = pedigree or ps.Pedigree(people, household="household")
    return ps.survcopula(formula, people, family, id="id", relatives=pedigree, **options)


def literal_maximum(people):
    """Of the shares A and C, at an exponential margin."""
    pairs = ps.Pedigree(people).kinship()
    first, second = (pd.Index(people["id"]).get_indexer(pairs[name]) for name in ("id1", "id2"))
    design = np.array([2 * pairs["kinship"], pairs["relation"] == "siblings"])
    event = people["status"].to_numpy() == 1
    survival = np.exp(-people["time"].to_numpy() * event.sum() / people["time"].sum())

    def loss(shares):
        return -pairwise_log_likelihood(survival, event, first, second, shares @ design)

    return optimize.minimize(loss, [0.3, 0.1], bounds=[(0, 0.9), (0, 0.5)], tol=1e-12).x


@pytest.mark.parametrize("shared", [0.25, 0.0])
def test_the_shares_maximise_the_literal_likelihood(shared):
    # With no share for the home, half of all samples have their maximum at the bound. This takes the first.
    samples = (families(shared=shared, seed=seed) for seed in range(1, 20))
    people, expected = next((x, y) for x in samples if ((y := literal_maximum(x))[1] == 0) == (shared == 0))
    found = fit(people, components="ACE", dist="exponential", method="two-stage")
    table = found.heritability()
    np.testing.assert_allclose(table["estimate"], [*expected, 1 - expected.sum()], atol=1e-5)
    assert table["component"].tolist() == ["A", "C", "E"]
    assert ((table["lower"] <= table["estimate"]) & (table["estimate"] < table["upper"])).all()
    smaller = fit(people, components="AE", dist="exponential", method="two-stage")
    test = ps.anova(smaller, found)
    if shared:
        z = found.coef()["C"] / found.se()["C"]
        assert test.p_value == pytest.approx(stats.t.sf(z, test.denominator_df))
    else:
        assert table["se"].isna().all()
        assert found.coef().to_dict() == pytest.approx({"A": smaller.coef()["A"], "C": 0})
        assert test.p_value == 1


@pytest.mark.parametrize(
    "options",
    [
        {"components": "ACE"},
        {"components": "AE", "dist": "weibull"},
        pytest.param({"components": "AE", "method": "spmle"}, marks=pytest.mark.long),
        {"family": "clayton", "dependence": "kinship"},
    ],
)
def test_the_influence_is_a_finite_difference(options):
    codes = pd.factorize(PEOPLE["family"])[0]
    assert_influence(
        lambda w: fit(formula=BY_FAMILY, weights=w[codes], weight_type="sampling", **options),
        np.linspace(1, 2, codes.max() + 1),
        rtol=1e-5,
    )


@pytest.mark.parametrize("options", [{}, {"dist": "weibull"}, {"method": "spmle"}])
def test_shares_of_zero(options):
    # Each father's time runs against his child's.
    rng = np.random.default_rng(1)
    pairs = ps.simulate.copula(200, "normal", -0.3, censoring=2.0, seed=rng)
    people = pd.DataFrame({"id": range(1, 401), "father": [0] * 200 + [*range(1, 201)], "mother": 0})
    people = people.assign(time=[*pairs["x1"], *pairs["x2"]], status=[*pairs["d1"], *pairs["d2"]])
    found = fit(people, pedigree=ps.Pedigree(people), components="AE", **options)
    table = found.heritability()
    assert table["estimate"].tolist() == [0, 1]
    assert 0 < table["upper"][0] < 0.3
    assert found.test_independence().p_value == 1
    assert "Shares of variance" in str(found)


def test_entry_is_conditioned_on_in_pairs():
    people = families(150).assign(entry=lambda x: np.random.default_rng(2).uniform(0, 0.5, len(x)))
    seen = people.query("time > entry")
    pedigree = ps.Pedigree(people)
    found = fit(seen, "Surv(entry, time, status) ~ 1", "frank", pedigree, dependence="kinship", dist="weibull")
    pairs = pedigree.kinship()
    for k in "12":
        pairs = pairs.merge(seen[["id", "family", "entry", "time", "status"]].add_suffix(k))
    formula = "Surv2(time1, status1, time2, status2, entry1=entry1, entry2=entry2) ~ cluster(family1)"
    with silenced(ps.DataWarning):
        expected = ps.survcopula(formula, pairs, "frank", margins="common", dependence="kinship", dist="weibull")
    np.testing.assert_allclose(found.coef(), expected.coef(), rtol=1e-5)
    assert found.glance()["n_rows"].item() == len({*pairs["id1"], *pairs["id2"]})


def test_splitting_the_follow_up_changes_nothing():
    half = PEOPLE["time"] / 2
    split = pd.concat([PEOPLE.assign(start=0, time=half, status=0), PEOPLE.assign(start=half)])
    pedigree = ps.Pedigree(PEOPLE, household="household")
    found = fit(split, "Surv(start, time, status) ~ z", pedigree=pedigree, components="ACE")
    pd.testing.assert_frame_equal(found.tidy(), fit(formula="Surv(time, status) ~ z", components="ACE").tidy())


def test_twins_in_either_form_or_in_a_pedigree_are_one_fit():
    identical = np.arange(400) % 2 == 0
    wide = ps.simulate.copula(400, "normal", np.where(identical, 0.7, 0.45), censoring=2.0, seed=1)
    wide = wide.assign(zygosity=np.where(identical, "MZ", "DZ"), pair=range(1, 401))
    long = pd.concat([wide.assign(time=wide[f"x{k}"], status=wide[f"d{k}"]) for k in "12"], ignore_index=True)
    long = long.assign(id=range(1, 801), father=1000 + long["pair"], mother=2000 + long["pair"])
    long["twin"] = long["pair"].where(long["zygosity"] == "MZ")
    twins = {"relatives": ps.Twins("zygosity"), "components": "ACE"}
    fits = [
        ps.survcopula(PAIR, wide, "normal", margins="common", **twins),
        ps.survcopula(f"{FORMULA} + cluster(pair)", long, "normal", **twins),
        fit(long, pedigree=ps.Pedigree(long, twin="twin", household="pair"), components="ACE"),
    ]
    plain = ps.survcopula(PAIR, wide, "normal", margins="common", dependence="zygosity")
    dz, mz = plain.parameters()["rho"]
    for found in fits:
        np.testing.assert_allclose(found.coef(), [2 * (mz - dz), 2 * dz - mz], atol=1e-6)
        np.testing.assert_allclose(found.se(), fits[0].se(), rtol=1e-6)
    new = {"zygosity": ["DZ"]}
    expected = plain.predict(0.5, 1, new, type="given_event").iloc[0]
    pd.testing.assert_frame_equal(fits[0].predict(0.5, 1, new), plain.predict(0.5, 1, new), rtol=1e-5)
    given = fits[1].given_relatives(1, {"time": [0.5], "status": [1]}, new).iloc[0]
    np.testing.assert_allclose(given[["estimate", "se"]], expected[["estimate", "se"]].astype(float), rtol=1e-5)


def test_a_relation_without_a_double_event_is_left_out():
    pairs = ps.Pedigree(PEOPLE).kinship().query("relation == 'first cousins'")
    people = PEOPLE.assign(status=PEOPLE["status"].mask(PEOPLE["id"].isin(pairs["id1"]), 0))
    with pytest.warns(ps.DataWarning, match="No pair has two events among 'first cousins'"):
        each = fit(people, dependence="0 + relation")
    assert each.se().notna().all()
    assert ps.anova(fit(people), each).df == len(each.coef()) - 1 == 3


@pytest.mark.parametrize("with_error", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_risk_given_siblings_equals_a_single_integral(with_error):
    codes = pd.factorize(PEOPLE["family"])[0]
    sibship = pd.DataFrame({"id": list("abcde"), "father": "f", "mother": "m", "household": 1})
    pedigree = ps.Pedigree(pd.concat([sibship, pd.DataFrame({"id": ["x"]})]), household="household")
    history = pd.DataFrame(
        {"id": list("abcdx"), "time": [0.2, 0.9, 1.4, 0.5, 0.1], "status": [1, 0, 0, 0, 1], "z": 0.3}
    )

    def fit_with(weights):
        return fit(formula=BY_FAMILY, components="ACE", weights=weights[codes], weight_type="sampling")

    def expected(weights):
        found = fit_with(weights)
        survival = found.margins[0].predict([1.0, 0.25, *history["time"][:4]], {"z": [0.3]})["estimate"].to_numpy()
        rho = found.coef() @ [0.5, 1]
        return survival_given_siblings(*survival[:2], survival[2:], history["status"][:4].to_numpy() == 1, rho)

    weights = np.ones(codes.max() + 1)
    member = {"id": ["e"], "z": [0.3]}
    found = fit_with(weights).given_relatives(1.0, history, member, after=0.25, pedigree=pedigree).iloc[0]
    assert found["estimate"] == pytest.approx(expected(weights), rel=1e-3)
    if with_error:
        assert found["se"] == pytest.approx(numerical_se(expected, weights), rel=1e-2)


def test_the_margins_are_checked_for_a_familys_terms_alone():
    people = families(300)
    people["late"] = people["family"] % 2
    people["time"] *= 1 + people["late"]
    with pytest.warns(ps.DataWarning, match="which the margins lack"):
        fit(people, dependence="kinship + late")
    fit(people, "Surv(time, status) ~ strata(late)", dependence="relation + late")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "clayton", "components": "AE"}, 'needs family="normal"'),
        ({"components": "AE", "dependence": "kinship"}, "Give one"),
        ({"components": "ACDE"}, "cannot tell D"),
        ({"components": "ACE", "subset": "generation == 2"}, "cannot tell C"),
        ({"components": "ACE", "pedigree": ps.Pedigree(PEOPLE)}, "who shares a home"),
        ({"dependence": "z"}, "what two relatives have in common"),
        ({"formula": "Surv(time, status) ~ cluster(household)"}, "not independent"),
        ({"likelihood": "full"}, "is pairwise"),
        ({"subset": "generation == 1"}, "No two complete rows are relatives"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ps.PairsurvError, match=message):
        fit(**options)


def test_the_methods_of_a_fit():
    found = pickle.loads(pickle.dumps(fit(components="ACE")))
    a, c = found.coef()
    assert found.parameters({"kinship": [0.25], "home": [1]})["rho"].item() == pytest.approx(a / 2 + c)
    assert found.tidy()["conf_low"].tolist() == found.heritability()["lower"].tolist()[:2]
    assert 0 < found.test_fit().p_value < 1
    assert fit(components="ACE", se="none").heritability()["lower"].isna().all()
    with pytest.raises(ps.ArgumentError, match="not nested"):
        ps.anova(fit(components="AE"), fit(components="CE"))
    with pytest.raises(ps.ArgumentError, match="differ in their pairs"):
        ps.anova(fit(formula=BY_FAMILY, dependence="kinship"), ps.survcopula(BY_FAMILY, PEOPLE, "normal"))


def test_the_minnesota_families(external):
    people = external("breast-pedigrees.csv")
    women = people.query("sex == 'F' and proband == 0").rename(columns={"endage": "time", "cancer": "status"})
    pedigree = ps.Pedigree(people, father="fatherid", mother="motherid")
    assert fit(women, pedigree=pedigree, components="AE").coef()["A"] == pytest.approx(0.380, abs=5e-4)
    with pytest.warns(ps.DataWarning, match="No pair has two events"):
        each = fit(women, pedigree=pedigree, dependence="0 + relation")
    np.testing.assert_allclose(each.parameters()["rho"][:2], [0.195, 0.175], atol=5e-4)
