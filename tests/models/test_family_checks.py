"""Fits of the rotated and further families, the test of fit, the tests within BB1, and the cross-ratio plot."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pairsurv as ps
from pairsurv.solvers._local import BinnedPairs, in_strips
from pairsurv.solvers._scores import of_drift
from pairsurv.solvers._whole_jumps import on_whole_jumps
from tests.reference import copulas
from tests.support import (
    PAIR,
    as_long,
    assert_influence,
    copula_pairs,
    lacking_margins,
    weight_derivative,
    wrong_distribution,
)

PLAIN, COX = f"{PAIR} ~ 1", f"{PAIR} ~ z1 | z2"
LONG = "Surv(x, d) ~ cluster(id)"
WEIBULL = {"dist": "weibull"}


@lacking_margins
@pytest.mark.parametrize(
    ("family", "tau", "options"),
    [
        ("bb1", 0.5, {"dependence": "g"}),
        ("bb1-270", -0.5, {"method": "spmle"}),
        ("bb1", 0.5, WEIBULL),
        ("amh", 0.15, {}),
        ("clayton-90", -0.4, {}),
        ("joe-180", 0.4, WEIBULL | {"method": "two-stage"}),
    ],
)
def test_influence(family, tau, options):
    data = copula_pairs(family, 250, tau)
    assert_influence(lambda w: ps.survcopula(COX, data, family, weights=w, **options), data["share"], rtol=1e-5)


@pytest.mark.parametrize("rotation", [90, 180, 270])
def test_a_rotation_reverses_time(rotation):
    data = ps.simulate.copula(200, "bb1", (0.8, 1.5), seed=1)
    mirrored = data.assign(**{x: 50 - data[x] for x in {90: ["x1"], 180: ["x1", "x2"], 270: ["x2"]}[rotation]})
    plain, fit = ps.survcopula(PLAIN, data, "bb1"), ps.survcopula(PLAIN, mirrored, "bb1", rotation=rotation)
    assert_allclose([fit.coef(), fit.se()], [plain.coef(), plain.se()], rtol=1e-6)
    sign = 1 if rotation == 180 else -1
    assert_allclose(fit.tau().iloc[0, :2], plain.tau().iloc[0, :2] * [sign, 1], rtol=1e-6)
    assert (fit.family, fit.rotation) == ("bb1", rotation)
    assert f"bb1 rotated by {rotation} degrees" in repr(pickle.loads(pickle.dumps(fit)))


def test_members_must_be_told_apart():
    wide = copula_pairs("gumbel-90", tau=-0.4)
    long = as_long(wide).sample(frac=1, random_state=1)
    with pytest.raises(ps.ArgumentError, match="which is which"):
        ps.survcopula("Surv(x, d) ~ strata(g) + cluster(id)", long, "gumbel", rotation=90)
    fits = [ps.survcopula(f, d, "gumbel-90") for f, d in ((PLAIN, wide), (f"{LONG} + strata(member)", long))]
    assert_allclose(*[[fit.coef().item(), fit.test_fit().statistic] for fit in fits], rtol=1e-7)
    expected, new = fits[0].predict(0.2, 0.9)["estimate"], {"id": [1, 1], "member": [1, 2]}
    assert_allclose([fits[1].predict(0.2, 0.9, rows)["estimate"] for rows in (None, new)], [expected] * 2)
    with pytest.raises(ps.ArgumentError, match="must come first"):
        fits[1].predict(0.2, 0.9, new | {"member": [2, 1]})
    # Without an order of the members, that of the rows must not matter.
    tests = [ps.survcopula(LONG, rows, "frank").test_fit() for rows in (long, as_long(wide))]
    assert_allclose(tests[0].statistic, tests[1].statistic, rtol=1e-7)
    assert (tests[0].df, ps.survcopula(PLAIN, wide, "frank").test_fit().df) == (1, 2)


@pytest.mark.filterwarnings("ignore:Many times are tied")
def test_the_statistic_from_a_literal_likelihood():
    """The margins by counting, the cells' mass by four corners, and every derivative by differences."""
    data = ps.simulate.copula(300, "gumbel", tau=0.4, censoring=1.5, seed=2)
    cell = [np.where(data[f"d{k}"], np.ceil(data[f"x{k}"] / 0.5), 4).astype(int) - 1 for k in (1, 2)]
    counts = np.bincount(4 * cell[0] + cell[1], minlength=16).astype(float)

    def slope(weights, theta, direction, step=1e-4):
        table = weights.reshape(4, 4)
        u, v = (np.append(table.sum(k)[::-1].cumsum()[::-1] / table.sum(), 1e-300) for k in (1, 0))
        u, v = np.minimum(u, 1)[:, None], np.minimum(v, 1)

        def log_likelihood(move):
            own = theta + move * (u * v * (u + v) if direction else 1)
            joint = np.exp(-(((-np.log(u)) ** own + (-np.log(v)) ** own) ** (1 / own)))
            return np.sum(table * np.log(np.diff(np.diff(joint, axis=0), axis=1)))

        return (log_likelihood(step) - log_likelihood(-step)) / (2 * step)

    def score(weights):
        return slope(weights, optimize.brentq(lambda x: slope(weights, x, False), 1.1, 4, xtol=1e-14), True)

    influence = np.array([weight_derivative(score, counts, row, 1e-2) for row in np.eye(16)])
    expected = score(counts) ** 2 / (counts @ (influence - score(counts) / 300) ** 2)
    tied = data.assign(x1=np.ceil(data["x1"] / 0.5), x2=np.ceil(data["x2"] / 0.5))
    test = ps.survcopula(PLAIN, tied, "gumbel").test_fit()
    assert_allclose([test.statistic, test.p_value], [expected, stats.chi2.sf(expected, 1)], rtol=1e-4)
    table = tied.value_counts().rename("n").reset_index()
    assert_allclose(ps.survcopula(PLAIN, table, "gumbel", weights="n").test_fit().statistic, test.statistic, rtol=1e-7)


@lacking_margins
@pytest.mark.parametrize(
    ("family", "grid", "options"),
    [
        ("clayton", None, {"dependence": "g"}),
        ("gumbel", 0.25, {"margins": "common"}),
        ("bb1", None, {"method": "spmle"}),
        ("frank", None, WEIBULL),
    ],
)
def test_the_influence_of_the_score(family, grid, options):
    data = copula_pairs(family, 250, 0.5, grid=grid)

    def influence(weights):
        fit = ps.survcopula(COX, data, family, weights=weights, se="none", **options)
        estimate = on_whole_jumps(fit._estimate, are_counts=False)
        return of_drift(estimate, (1.0, -1.0)).influence * weights.mean()

    weights, direction = data["share"].to_numpy(), np.random.default_rng(0).normal(size=250)
    expected = weight_derivative(lambda w: influence(w) @ w, weights, direction)
    assert_allclose(influence(weights) @ direction, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "seen", "options"),
    [
        (PLAIN, {}, {}),
        ("Surv2(x1, d1, x2, d2, entry1=entry1, entry2=entry2) ~ 1", {"entry": stats.uniform(0, 0.1)}, {}),
        ('Surv2(l1, r1, l2, r2, type="interval2") ~ 1', {"visits": 0.4}, WEIBULL),
    ],
)
def test_it_tells_a_wrong_family_from_the_right_one(formula, seen, options):
    data = ps.simulate.copula(600, "gumbel", tau=0.5, censoring=2.5, seed=1, **seen)
    fit = ps.survcopula(formula, data, **options)
    table = ps.compare_families(fit, ["clayton", "gumbel"])
    assert table.loc["clayton", "p_value"] == fit.test_fit(seed=1).p_value < 1e-4
    assert table.loc["gumbel", "p_value"] > 0.01
    assert "Score test of the family's fit: chi-square" in repr(fit)


def test_where_there_is_no_test():
    data = ps.simulate.copula(200, "frank", tau=-0.3, censoring=1.0, seed=1)
    with pytest.warns(ps.ConvergenceWarning):
        fit = ps.survcopula(PLAIN, data, "gumbel")
    with pytest.raises(ps.FitError, match="boundary value"):
        fit.test_fit()
    # One time for each member leaves a table of four cells, which every family fits.
    fit = ps.survcopula(PLAIN, data.assign(x1=1.0, x2=1.0), "frank")
    with pytest.raises(ps.FitError, match="distinct times"):
        fit.test_fit()
    assert "Score test" not in repr(fit)


def test_all_families_in_clusters_are_fitted_pairwise():
    rats, formula = ps.datasets.load("rats"), "Surv(time, status) ~ rx + cluster(litter)"
    fit = ps.survcopula(formula, rats)
    table = ps.compare_families(fit, "all")
    assert len(table) == 13
    assert not table.index.str.contains("90|270").any()
    for family in ("clayton", "gumbel-180"):
        own = ps.survcopula(formula, rats, family, likelihood="pairwise")
        expected = [own.coef().item(), own.glance()["aic"].item(), own.test_fit().p_value]
        assert_allclose(table.loc[family, ["parameter", "aic", "p_value"]].astype(float), expected)
    assert fit.test_fit().p_value == table.loc["clayton", "p_value"]


def test_all_families_find_a_rotation():
    fit = ps.survcopula(PLAIN, ps.simulate.copula(800, "joe", tau=-0.4, rotation=270, seed=1), "frank")
    table = ps.compare_families(fit, "all")
    assert (len(table), len(ps.compare_families(fit))) == (23, 6)
    assert table.index[0] in ("joe-270", "clayton-90")  # which are nearly the same copula
    assert table.loc["joe-90", "p_value"] < 1e-6


@wrong_distribution
def test_within_bb1():
    data = ps.simulate.copula(300, "bb1", (0.5, 1.2), censoring=2.0, seed=1)
    both = ps.survcopula(PLAIN, data, "bb1", **WEIBULL)
    for row, family in enumerate(("gumbel", "clayton")):
        smaller = ps.survcopula(PLAIN, data, family, **WEIBULL)
        statistic = 2 * (both.glance()["log_lik"].item() - smaller.glance()["log_lik"].item())
        test = ps.anova(smaller, both)
        assert_allclose([test.statistic, test.p_value], [statistic, stats.chi2.sf(statistic, 1) / 2], rtol=1e-6)
        assert both.tidy()["p_value"][row] == test.p_value == ps.anova(both, smaller).p_value
    test = both.test_independence()
    assert_allclose(test.p_value, stats.chi2.sf(test.statistic, [1, 2]) @ [1 / 2, 1 / 4])
    for other, message in (({"family": "joe"} | WEIBULL, "not nested"), ({"dist": "lognormal"}, "kind of margins")):
        with pytest.raises(ps.ArgumentError, match=message):
            ps.anova(both, ps.survcopula(PLAIN, data, **other))


def test_two_stages_scale_the_ratio_by_its_variance():
    """A row that is repeated in its cluster adds nothing, though it doubles the likelihood."""
    data = copula_pairs("bb1", 400, 0.4)
    once = ps.survcopula(PLAIN, data, "bb1")
    twice = ps.survcopula(f"{PLAIN} + cluster(id)", data.iloc[np.repeat(np.arange(400), 2)], "bb1")
    assert_allclose(twice.tidy()["statistic"], once.tidy()["statistic"], rtol=1e-5)


def test_a_parameter_of_bb1_drops_out():
    data = ps.simulate.copula(400, "joe", tau=0.4, censoring=2.0, seed=1)
    with pytest.warns(ps.ConvergenceWarning, match="theta is at the end of its range"):
        fit = ps.survcopula(PLAIN, data, "bb1")
    gumbel = ps.survcopula(PLAIN, data, "gumbel")
    assert_allclose([fit.coef(), fit.se()], [[0, *gumbel.coef()], [np.nan, *gumbel.se()]], rtol=1e-5)
    assert_allclose(fit.tau().iloc[0, :2], gumbel.tau().iloc[0, :2], rtol=1e-5)
    assert ps.anova(fit, gumbel).p_value == 1


def test_midpoints_that_move_bb1_give_a_warning():
    with pytest.warns(ps.DataWarning, match="Many times are tied"):
        fit = ps.survcopula(COX, copula_pairs("clayton", 400, 0.5, grid=0.25), "bb1")
    assert fit.confint().loc["delta", "lower"] > 1
    assert fit.tidy()["p_value"][1] > 0.01


@pytest.mark.parametrize("family", ["gumbel", "normal"])
def test_midpoints_that_move_a_usual_family_give_a_warning(family):
    data = copula_pairs(family, 1000, 0.5, grid=0.5)
    with pytest.warns(ps.DataWarning, match="Many times are tied"):
        moved = ps.survcopula(COX, data, family)
    exact = ps.survcopula(COX, data, family, method="spmle")
    assert abs(moved.coef().iloc[0] - exact.coef().iloc[0]) > exact.se().iloc[0] / 2


@pytest.mark.filterwarnings("ignore:Many times are tied")
@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank"])
def test_the_quick_check_of_ties_finds_the_shift_of_the_full_one(family):
    fit = ps.survcopula(COX, copula_pairs(family, 2000, 0.3, grid=0.02), family)
    full, rough = (on_whole_jumps(fit._estimate, False, roughly) for roughly in (False, True))
    assert rough.hazard_intervals().exact.any()
    assert not full.hazard_intervals().exact.any()
    se = np.linalg.norm(fit._estimate.influence)
    assert abs(rough.point - full.point) < 0.05 * se


def test_the_plot_shows_a_falling_cross_ratio():
    data = ps.simulate.copula(4000, "gumbel", tau=0.5, censoring=2.0, seed=1)
    fits = [ps.survcopula(PLAIN, data, family) for family in ("clayton", "gumbel")]
    (free, flat), (same, falling) = ([x.get_ydata() for x in fit.plot("crossratio").get_lines()[:2]] for fit in fits)
    assert_allclose(flat, 1 + fits[0].coef().item())
    assert_allclose(free, same)
    assert free[0] > 2 * flat[0] > 2 * free[-1]
    assert_allclose(falling, free, rtol=0.2)
    visits = ps.simulate.copula(100, tau=0.4, censoring=2.0, visits=0.4, seed=1)
    with pytest.raises(ps.ArgumentError, match="needs right-censored times"):
        ps.survcopula('Surv2(l1, r1, l2, r2, type="interval2") ~ 1', visits, **WEIBULL).plot("crossratio")


def test_the_model_free_cross_ratio_is_that_of_crossreg():
    data = copula_pairs("gumbel", 150, grid=0.05)
    times, events = data[["x1", "x2"]].to_numpy().T, data[["d1", "d2"]].to_numpy(bool).T
    cells = BinnedPairs(times, events, np.ones(150))
    strips = in_strips(cells, np.ones(cells.shape, dtype=bool), lambda a, b: 0 * a)
    cut = cells.edges[0][strips.starts[1] - 1] - 0.01
    fit, levels = ps.crossreg(PLAIN, data, baseline=f"I(t1 > {cut})"), np.array([[1, 0], [1, 1]])
    assert_allclose(strips.observed, levels @ fit.coef(), rtol=1e-6)
    assert_allclose(strips.influence, levels @ fit.influence().to_numpy().T, atol=1e-7)


@pytest.mark.r_packages("copula")
def test_to_r_keeps_the_rotation(live_r):
    from rpy2 import robjects

    fit = ps.survcopula(PLAIN, copula_pairs("gumbel-270", tau=-0.4), "gumbel", rotation=270)
    joint = robjects.r("function(x) copula::pCopula(c(0.3, 0.8), x)")(ps.r.to_r(fit))[0]
    assert_allclose(joint, float(copulas.DISTRIBUTIONS["gumbel-270"](0.3, 0.8, fit.coef().item())), rtol=1e-10)
