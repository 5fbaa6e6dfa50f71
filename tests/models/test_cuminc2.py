import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from tests.reference import competing
from tests.support import PAIR, as_long, past_follow_up, weight_derivative
from tests.test_tiny_samples import tiny

F, LONG = f"{PAIR} ~ zygosity", "Surv(x, d) ~ zygosity + cluster(id)"
TYPES = ["joint", "casewise", "relative_risk", "cross_odds", "correlation"]
SCHEMES = ["univariate", "independent", "general"]
T1, T2 = np.array([76, 84, 78]), np.array([76, 75, 86])


def twins(n=120, scheme="general", grid=2, seed=0, **options):
    rng = np.random.default_rng(seed)
    end, own = rng.uniform(60, 130, n), rng.uniform(50, 200, (2, n))
    limits = end if scheme == "univariate" else tuple(own if scheme == "independent" else np.minimum(end, own))
    data = ps.simulate.twins(n, **{"risk": 0.5} | options, censoring=limits, seed=rng)
    if grid:
        data[["x1", "x2"]] = np.ceil(data[["x1", "x2"]] / grid) * grid
    return data.assign(
        id=np.arange(n), share=rng.uniform(0.3, 2.5, n), count=rng.integers(1, 4, n), town=rng.integers(40, size=n)
    )


def values(fit, type="casewise"):
    return fit.predict(T1, T2, type=type)[["estimate", "se", "lower", "upper"]].to_numpy()


def test_with_one_cause_and_no_censoring_it_is_the_empirical_distribution():
    data = twins().assign(d1=1, d2=1)
    share = ((data["x1"].values <= T1[:, None]) & (data["x2"].values <= T2[:, None])).mean(axis=1)
    for scheme in SCHEMES:
        found = values(ps.cuminc2(f"{PAIR} ~ 1", data, censoring=scheme), "joint")
        assert_allclose(found[:, :2].T, [share, np.sqrt(share * (1 - share) / len(data))])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("margins", ["separate", "common"])
@past_follow_up
@pytest.mark.parametrize(("cause", "grid"), [((1, 1), 2), ((1, 2), None)])
def test_each_measure_is_its_literal_form(scheme, margins, cause, grid):
    data = twins(70, scheme, grid)
    fit = ps.cuminc2(f"{PAIR} ~ 1", data, cause, margins, scheme, weights="share")
    x, d, w = data[["x1", "x2"]].values.T, data[["d1", "d2"]].values.T, data["share"].values
    if margins == "common":
        x, d, w = np.hstack([x, x[::-1]]), np.hstack([d, d[::-1]]), np.tile(w, 2)
    both = competing.joint(x, d, w, cause, 80, 86, scheme)
    first, second = (competing.aalen_johansen(x[k], d[k], w, cause[k], t) for k, t in enumerate((80, 86)))
    found = [fit.predict(80, 86, type=type)["estimate"][0] for type in TYPES]
    odds = both / (first - both) / (second / (1 - second))
    assert_allclose(found[:4], [both, both / first, both / first / second, odds], rtol=1e-11)
    normal = stats.multivariate_normal(cov=[[1, found[4]], [found[4], 1]])
    assert normal.cdf(stats.norm.ppf([first, second])) == pytest.approx(both, rel=1e-7)
    assert fit.margins[1].predict(86, cause=cause[1])["estimate"][0] == pytest.approx(second)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("margins", ["separate", "common"])
@pytest.mark.parametrize(("n", "grid", "cause"), [(200, 2, (1, 2)), (4000, None, 1)])  # the larger has coarse cells
def test_the_influence_is_the_derivative_and_gives_the_errors(scheme, margins, n, grid, cause):
    data = twins(n, scheme, grid)
    data.loc[:9, "x1"] = data.loc[10:19, "d2"] = np.nan
    weights, direction = data["share"].values, np.random.default_rng(0).normal(size=n)

    def estimates(w):
        fit = ps.cuminc2(F, data, cause, margins, scheme, weights=w, se="none")
        return [values(fit, type)[:, 0] for type in TYPES]

    fit = ps.cuminc2(F, data, cause, margins, scheme, weights=weights, cluster="town", se="influence")
    for type, slope in zip(TYPES, weight_derivative(estimates, weights, direction), strict=True):
        influence = fit.influence(T1, T2, type)
        assert_allclose(direction @ influence, slope, rtol=1e-5, atol=1e-9)
        by_town = influence.mul(weights, axis=0).groupby(data["town"]).sum()
        assert_allclose(values(fit, type)[:, 1], np.linalg.norm(by_town, axis=0))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_order_of_the_members_and_the_form_of_the_table_play_no_part(scheme):
    data = twins(700, scheme, None)
    data.loc[:19, "x1"] = data.loc[20:29, "d2"] = np.nan
    long = as_long(data, "x", "d").drop(range(10)).sample(frac=1, random_state=0)
    wide = ps.cuminc2(F, data, margins="common", censoring=scheme)
    for table in (long, long.sort_values("x")):
        fit = ps.cuminc2(LONG, table, censoring=scheme)
        assert_allclose(values(fit), values(wide))
        assert fit.glance().loc[0, ["n", "n_dropped", "n_lone"]].tolist() == [700, 0, 30]
    assert_allclose(values(ps.cuminc2(f"{LONG} + strata(member)", long, (1, 2))), values(ps.cuminc2(F, data, (1, 2))))
    # A lone member informs the margins, and not the joint incidence.
    assert_allclose(values(wide, "joint"), values(ps.cuminc2(F, data.dropna(), 1, "common", scheme), "joint"))
    alone = ps.survfit("Surv(x, factor(d)) ~ zygosity + cluster(id)", long).predict(T1, cause=1)
    pd.testing.assert_frame_equal(wide.margins[0].predict(T1, cause=1), alone)
    assert_allclose(values(wide, "joint")[:, 0] / values(wide)[:, 0], alone["estimate"])


def test_counts_are_repeated_rows_and_labels_are_codes():
    data = twins(600, grid=None)
    expected = ps.cuminc2(F, data.loc[data.index.repeat(data["count"])], margins="common")
    labelled = data.assign(**{d: pd.Categorical.from_codes(data[d], ["alive", "ill", "dead"]) for d in ("d1", "d2")})
    fit = pickle.loads(pickle.dumps(ps.cuminc2(F, labelled, "ill", "common", weights="count")))
    assert_allclose(values(fit), values(expected))
    assert_allclose(fit.margins[0].predict(80)["se"], expected.margins[0].predict(80)["se"])
    assert_allclose(fit.predict(T1, T2, {"zygosity": ["MZ"]}, "casewise")["se"], values(fit)[3:, 1])
    assert "In d1, alive is censoring" in str(fit)


def with_ends(ends, n=6000):
    """A shared end of follow-up from ``ends(rng, n)``, and each twin's own dropout."""
    rng = np.random.default_rng(0)
    limits = np.minimum(ends(rng, n), rng.exponential(300, (2, n)))
    return ps.simulate.twins(n, risk=0.5, censoring=tuple(limits), seed=rng)


ENDS = {
    "spread": lambda rng, n: rng.uniform(60, 130, n),
    "on four dates": lambda rng, n: rng.choice([60, 70, 80, 100], n),
    "in two waves": lambda rng, n: rng.choice([50, 90], n) + rng.uniform(0, 5, n),
}


def test_kendalls_cells_keep_a_date_of_many_censorings_apart(monkeypatch):
    data = with_ends(ENDS["on four dates"]).eval("d1 = d1 > 0\nd2 = d2 > 0")
    coarse = ps.kendall(f"{PAIR} ~ 1", data, censoring="general", horizon=90)
    monkeypatch.setattr("pairsurv._limits.QUADRATIC_TAU_ROWS", len(data))
    exact = ps.kendall(f"{PAIR} ~ 1", data, censoring="general", horizon=90)
    assert 0 < abs(coarse.coef() - exact.coef()).iloc[0] < 0.05 * exact.se().iloc[0]


@pytest.mark.parametrize("ends", ENDS)
def test_coarse_cells_are_near_the_exact_surface(ends, monkeypatch):
    data = with_ends(ENDS[ends])
    coarse = values(ps.cuminc2(f"{PAIR} ~ 1", data), "joint")
    monkeypatch.setattr("pairsurv.margins._joint_censoring.MOST_CELLS", 10_000)
    exact = values(ps.cuminc2(f"{PAIR} ~ 1", data), "joint")
    assert 0 < np.abs((coarse[:, 0] - exact[:, 0]) / exact[:, 1]).max() < 0.05


@pytest.mark.parametrize("margins", ["separate", "common"])
def test_the_sweep_for_many_cases_gives_the_same_errors(margins, monkeypatch):
    direct = values(ps.cuminc2(F, twins(300), (1, 2), margins))
    monkeypatch.setattr("pairsurv.models.cuminc2._estimator._MOST_DIRECT", 0)
    assert_allclose(values(ps.cuminc2(F, twins(300), (1, 2), margins)), direct)


def test_the_bootstrap_agrees_with_the_influence():
    data = twins(400)
    drawn, fit = ps.cuminc2(F, data, se="bootstrap", n_boot=200, seed=0, n_jobs=1), ps.cuminc2(F, data)
    assert_allclose(values(drawn)[:, 1], values(fit)[:, 1], rtol=4 / np.sqrt(2 * 200))
    assert_allclose(drawn.test_equality(80).statistic, fit.test_equality(80).statistic, rtol=4 * np.sqrt(2 / 200))


def test_two_groups_at_one_age_differ_by_a_z_test():
    fit = ps.cuminc2(F, twins(500))
    r, se = fit.predict(80, type="correlation")[["estimate", "se"]].values.T
    z = np.diff(np.arctanh(r))[0] / np.linalg.norm(se / (1 - r**2))
    assert fit.test_equality(80, type="correlation", groups=["MZ", "zygosity=DZ"]).statistic == pytest.approx(z**2)
    assert fit.test_equality([72, 84]).df == 2


@pytest.mark.parametrize(("shares", "interior"), [((0.4, 0.3), True), ((0.7, 0.0), False)])
def test_heritability_is_a_search_over_the_simplex(shares, interior):
    data = twins(4000, heritability=shares[0], shared=shares[1])
    if not interior:  # fraternal twins made independent, so that Falconer's C is below 0
        dz = data.index[data["zygosity"] == "DZ"][:500]
        data.loc[dz, ["x2", "d2"]] = data.loc[dz[::-1], ["x2", "d2"]].values
    fit = ps.cuminc2(F, data, margins="common")
    (dz, mz), (se_dz, se_mz) = fit.predict(85, type="correlation")[["estimate", "se"]].values.T
    a, c = np.mgrid[:1001, :1001].reshape(2, -1)
    grid = np.array([a, c, 1000 - a - c])[:, a + c <= 1000] / 1000
    distance = ((grid[0] + grid[1] - mz) / se_mz) ** 2 + ((grid[0] / 2 + grid[1] - dz) / se_dz) ** 2
    region = grid[:, distance <= distance.min() + stats.chi2.ppf(0.95, 1)]
    with warnings.catch_warnings(action="ignore"):
        found = fit.heritability(85)
    expected = [grid[:, distance.argmin()], region.min(axis=1), region.max(axis=1)]
    assert_allclose(found[["estimate", "lower", "upper"]].T, expected, atol=2e-3)
    assert_allclose(found["se"][0], 2 * np.hypot(se_dz, se_mz) if interior else np.nan)
    with pytest.warns(ps.DataWarning, match="does not fit.*swapped"):
        fit.heritability(85, mz="DZ", dz="MZ")


def test_the_generator_has_its_stated_shares():
    found = ps.cuminc2(F, twins(60_000, risk=0.3, grid=None), margins="common").heritability([75, 95])
    assert (np.abs(found["estimate"] - [0.5, 0.2, 0.3] * 2) < 3 * found["se"]).all()


def test_plots_show_the_predictions():
    fit, ages = ps.cuminc2(F, twins(300), margins="common"), [70, 80]
    lines = fit.plot(times=ages).lines
    assert [line.get_label() for line in lines[:2]] == ["zygosity=DZ", "zygosity=DZ, incidence"]
    assert_allclose(lines[2].get_ydata(), fit.predict(ages, type="casewise")["estimate"][2:])
    assert_allclose(lines[3].get_ydata(), fit.margins[0].predict(ages, cause=1)["estimate"][2:])
    assert len(ps.cuminc2(F, twins(300), (1, 2)).plot("incidence").collections) == 4
    assert fit.plot("cross_odds").get_yscale() == "log"


def test_bad_input():
    data = twins()
    for formula, table, options, message in [
        (F, data, {"cause": 0}, "no cause '0'"),
        (F, data, {"cause": (1, 2, 1)}, "one for each member"),
        (F, data, {"censoring": "univariate"}, "one censoring time for both"),
        (F, data.assign(d1=data["d1"] / 2), {}, "values 0.5.*0 for censoring"),
        (F, data.assign(d1=data["d1"].map({0: "a", 1: "b", 2: "c"})), {}, "first level is censoring"),
        ("Surv2(x1, factor(d1), x2, factor(pmax(d2, 1))) ~ 1", data, {}, "first levels differ"),
        ("Surv2(x1, d1, x2, d2, entry1=share, entry2=share / 2) ~ 1", data, {}, "must enter together"),
        (F, data.assign(x1=data["x1"].where(data["zygosity"] == "MZ")), {}, "both members in 'zygosity=DZ'"),
        (F, data.assign(x1=data["x1"].where(data["id"] > 0)), {"na_action": "fail"}, "x1 is missing"),
        (LONG, as_long(data, "x", "d"), {"margins": "separate"}, r"Add strata\(member\)"),
    ]:
        with pytest.raises(ps.PairsurvError, match=message):
            ps.cuminc2(formula, table, **options)
    with pytest.warns(ps.DataWarning, match="only the values 1 and 2"):
        ps.cuminc2(F, data.assign(d1=1 + (data["d1"] == 1), d2=1 + (data["d2"] == 1)))
    fit = ps.cuminc2(F, data)
    with pytest.warns(ps.DataWarning, match="too few pairs have the cause"):
        assert fit.predict(10, type="casewise")["estimate"].isna().all()
    with pytest.raises(ps.FitError, match="no standard error"):
        fit.heritability(10)
    with pytest.raises(ps.ArgumentError, match="mz must be one of"):
        fit.heritability(80, mz="mono")
    with pytest.warns(ps.DataWarning, match="past the end of follow-up"):
        ps.cuminc2(F, ps.simulate.twins(200, risk=0.5, censoring=75, seed=0)).predict(90)
    # Some member is followed to 90, but never both.
    uneven = ps.cuminc2(F, ps.simulate.twins(200, risk=0.5, censoring=(75, 95), seed=0), margins="common")
    assert uneven.predict([75, 85], [85, 75])["se"].notna().all()
    with pytest.warns(ps.DataWarning, match="no pair has both members followed so far.*ends at 75"):
        uneven.predict(80)


@pytest.mark.filterwarnings("ignore::pairsurv.PairsurvWarning")
def test_tiny_samples_give_a_result_or_a_clear_error():
    fitted = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        data = tiny(rng)
        data[["d1", "d2"]] = data[["d1", "d2"]] * rng.integers(1, 3, (len(data), 2))
        formula = f"{PAIR} ~ {rng.choice(['1', 'g', 'cluster(id)'])}"
        options = {"se": str(rng.choice(["auto", "auto", "bootstrap"])), "n_boot": 3, "seed": 0, "weights": "w"}
        try:
            fit = ps.cuminc2(formula, data, 1, str(rng.choice(["separate", "common"])), **options)
        except ps.PairsurvError:
            continue
        table, fitted = fit.tidy(times=[0, 1, 60]), fitted + 1
        assert "Concordance by" in str(fit) + str(fit.margins[0])
        chances = table.loc[table["type"].isin(TYPES[:2]), ["estimate", "conf_low", "conf_high"]]
        assert not ((chances < 0) | (chances > 1)).any(axis=None)
        assert table.loc[table["type"] == "joint", "estimate"].notna().all()
        assert not (table["std_error"] < 1e-7).any()
    assert fitted > 15
