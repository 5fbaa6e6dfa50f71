"""The joint likelihood, its derivatives and its maximum, against a literal form."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from pairsurv.families._lookup import get_family
from pairsurv.likelihood._cells import log_mass
from pairsurv.numerics import _bordered_newton, _conjugate_gradients
from pairsurv.numerics._conjugate_gradients import solve
from pairsurv.observations._hazard_intervals import HazardIntervals
from pairsurv.solvers._jumps import _likelihood
from tests.reference.spmle import INVERSE_LINKS, Literal, copula, exact_log_mass
from tests.support import FAMILIES, PAIR, as_long, copula_pairs, lacking_margins

each_family = pytest.mark.parametrize("family", FAMILIES)


def small(family, n, grid):
    """Follow-up ends at 1.5, so that no curve falls to 0."""
    data = copula_pairs(family, n, grid=grid)
    for k in "12":
        data[f"d{k}"] *= data[f"x{k}"] < 1.5
        data[f"x{k}"] = data[f"x{k}"].clip(upper=1.5)
    return data


def literal(family, data, margins="separate", cox=False, dependence=False, weights=1.0):
    time, event, z = (data[[f"{stem}1", f"{stem}2"]].to_numpy().T for stem in "xdz")
    baseline = np.zeros_like(time) + np.array([[0], [margins == "separate"]])
    covariates = z[..., None] * (np.eye(2)[:, None] if margins == "separate" else 1)
    design = np.column_stack([np.ones(len(data)), data["g"] == "b"])[:, : 1 + dependence]
    return Literal(family, time, event == 1, baseline, covariates[..., : 2 * cox], design, weights)


@each_family
@pytest.mark.parametrize(
    ("n", "grid", "margins", "cox", "dependence"),
    [(20, None, "separate", False, False), (60, 0.25, "common", True, True), (50, 0.3, "separate", True, False)],
)
@lacking_margins
def test_the_maximum_is_a_general_optimisers(family, n, grid, margins, cox, dependence):
    data = small(family, n, grid)
    model = literal(family, data, margins, cox, dependence, data["count"].to_numpy())
    point, value = model.maximise()
    log_jumps, beta, gamma = model.split(point)
    right, terms = "z1 | z2" if cox else "1", "g" if dependence else "1"
    fit = ps.survcopula(f"{PAIR} ~ {right}", data, family, "spmle", margins, terms, weights="count")
    assert_allclose(fit.glance()["log_lik"][0], value, atol=1e-6, rtol=0)
    assert_allclose(fit.coef(), gamma if dependence else INVERSE_LINKS[family](gamma), rtol=1e-4, atol=1e-4)
    for k, margin in enumerate(fit.margins[: 1 + (margins == "separate")]):
        own, at_zero = model.owner == k, {"z": [0], "z1": [0], "z2": [0]}
        expected = np.exp(-np.exp(log_jumps[own]).cumsum())
        assert_allclose(margin.predict(model.knots[own], at_zero)["estimate"], expected, atol=1e-5)
        if cox:
            assert_allclose(margin.coef(), beta[k], atol=1e-5)


@pytest.mark.parametrize("family", ["normal", "gumbel"])
def test_errors_are_those_of_the_dense_inverse_information(family):
    data = small(family, 60, 0.3)
    model, fit = literal(family, data, cox=True), ps.survcopula(f"{PAIR} ~ z1 | z2", data, family, "spmle")
    point, new = model.maximise()[0], {"z1": [0.5], "z2": [-1.0]}

    def quantities(x):
        log_jumps, beta, gamma = model.split(x)
        hazards = [np.exp(log_jumps[(model.owner == k) & (model.knots <= t)]).sum() for k, t in enumerate((0.4, 0.7))]
        (u, v), theta = np.exp(-np.exp(beta * [0.5, -1.0]) * hazards), INVERSE_LINKS[family](gamma[0])
        below, joint, above = copula(family, u + np.array([-1e-4, 0, 1e-4]), np.full(3, v), theta)
        tau = 2 / np.pi * np.arcsin(theta) if family == "normal" else 1 - 1 / theta
        return np.array([theta, tau, *beta, u, v, joint, joint / u, (above - below) / 2e-4])

    slopes = (
        np.array([quantities(point + move) - quantities(point - move) for move in 1e-4 * np.eye(len(point))]) / 2e-4
    )
    expected = np.sqrt(np.diag(slopes.T @ np.linalg.solve(model.information(point), slopes)))
    ours = [fit.se(), fit.tau()["se"], *(margin.se() for margin in fit.margins)]
    ours += [margin.predict(t, new)["se"] for margin, t in zip(fit.margins, (0.4, 0.7), strict=True)]
    ours += [fit.predict(0.4, 0.7, new, type)["se"] for type in ("joint", "given_survival", "given_event")]
    assert_allclose(np.concatenate(ours), expected, rtol=1e-4)


@each_family
@pytest.mark.parametrize(("n", "margins"), [(40, "separate"), (1500, "common")])
def test_gradient_and_hessian_equal_finite_differences(family, n, margins):
    data, rng = copula_pairs(family, n), np.random.default_rng(0)
    fit = ps.survcopula(
        f"{PAIR} ~ z1 + strata(g) | z2 + strata(g)", data, family, "spmle", margins, "g", weights="share"
    )
    problem, layout, best = fit._estimate.problem, fit._estimate.layout, fit._estimate.search.point
    point = best + rng.normal(0, 0.1, len(best))  # away from the maximum, where terms of the Hessian vanish
    at = layout.expand(problem, point)
    for direction in rng.normal(size=(2, len(point))):
        around = [layout.expand(problem, point + step * 1e-3 * direction) for step in (-2, -1, 1, 2)]
        stencil = np.array([1, -8, 8, -1]) / 12e-3
        assert_allclose(at.gradient @ direction, stencil @ [x.value for x in around], rtol=1e-5)
        many, few = np.split(direction, [layout.n_jumps])
        border = at.border[:]
        product = np.append(at.multiplier()(many[None])[0] + few @ border, border @ many + at.corner @ few)
        assert_allclose(product, -stencil @ [x.gradient for x in around], rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("margins", "dependence"), [("separate", "1"), ("common", "g")])
def test_blocks_of_pairs_do_not_change_the_fit(margins, dependence, monkeypatch):
    def fit():
        formula, data = f"{PAIR} ~ z1 + strata(g) | z2 + strata(g)", copula_pairs("frank", 200, grid=0.01)
        return ps.survcopula(formula, data, "frank", "spmle", margins, dependence, weights="share")

    whole = fit()
    monkeypatch.setattr(_likelihood, "_BLOCK", 33)
    for ours, expected in zip((pieces := fit(), *pieces.margins), (whole, *whole.margins), strict=True):
        assert_allclose(ours.coef(), expected.coef(), rtol=1e-8)
        assert_allclose(ours.influence(), expected.influence(), atol=1e-9)


@pytest.mark.parametrize(
    ("family", "tau"),
    [(name, tau) for name in FAMILIES if name != "normal" for tau in (0.05, 0.5, 0.9)]
    + [("frank", -0.8), ("plackett", -0.8), ("clayton", -0.2), ("clayton", -0.6), ("normal", 0.4)],
)
def test_cells_of_every_size_have_their_exact_mass(family, tau):
    rng, size, chosen = np.random.default_rng(0), 8 if family == "normal" else 150, get_family(family)
    start = rng.exponential(1, (2, size)) * rng.choice([0, 0.01, 1, 1, 1], (2, size))
    width, event = 10 ** rng.uniform(-6, 0.3, (2, size)), rng.uniform(size=(2, size)) < 0.8
    (theta,) = chosen.from_tau(tau)
    exact = [exact_log_mass(family, start[:, i], width[:, i], event[:, i], float(theta)) for i in range(size)]
    assert_allclose(log_mass(chosen, HazardIntervals(start, event, width), (theta,)).value, exact, atol=1e-6, rtol=0)


@each_family
@pytest.mark.parametrize("grid", [None, 0.25])
def test_at_independence_the_margins_are_kaplan_meier(family, grid):
    data = copula_pairs(family, grid=grid)
    estimate = ps.survcopula(f"{PAIR} ~ strata(g)", data, family, "spmle", weights="share")._estimate
    problem, null = estimate.under_independence()
    # From the joint fit's margins, so that the search has somewhere to go.
    start = np.append(estimate.search.point[:-1], null.point[-1])
    hazards = estimate.layout.terms.baselines(estimate.layout.maximise(problem, start, fixed=True).point)[1]
    for k, own in zip("12", estimate.layout.margins, strict=True):
        ours = np.where(own.exhausted, 0, np.exp(-hazards[own.position]))[np.isfinite(own.risk_sets.times)]
        assert_allclose(ours, ps.survfit(f"Surv(x{k}, d{k}) ~ g", data, weights="share").tidy()["estimate"], atol=1e-7)


def test_an_estimate_at_independence_has_greenwoods_errors():
    data = copula_pairs("frank", tau=-0.3, grid=0.05)
    with pytest.warns(ps.ConvergenceWarning, match="at independence"):
        fit = ps.survcopula(f"{PAIR} ~ 1", data, "gumbel", "spmle", "common")
    assert (fit.coef()["theta"], fit.test_independence().p_value) == (1, 1)
    assert_allclose(fit.margins[0].tidy(), ps.survfit("Surv(x, d) ~ 1", as_long(data)).tidy(), atol=1e-6)
    lower, upper = fit.confint(method="profile").iloc[0]
    assert lower == 1 < upper < 1.1


@pytest.mark.parametrize(("family", "dependence"), [("normal", False), ("clayton", False), ("frank", True)])
def test_the_profile_limits_are_where_the_literal_likelihood_has_fallen(family, dependence):
    data = small(family, 60, 0.3)
    model = literal(family, data, "common", dependence=dependence)
    fit = ps.survcopula(f"{PAIR} ~ 1", data, family, "spmle", "common", "g" if dependence else "1")
    limits, top = fit.confint(0.9, "profile").iloc[-1].to_numpy(), model.maximise()[1]
    assert limits[0] < fit.coef().iloc[-1] < limits[1]
    for limit in limits if dependence else get_family(family).parameters[0].link(limits):
        assert_allclose(2 * (top - model.maximise(limit)[1]), stats.chi2.ppf(0.9, 1), atol=1e-4)


def test_likelihood_ratio_tests_are_those_of_the_literal_likelihood():
    data = small("normal", 60, 0.3)
    models = [("1", "1"), ("z1 | z2", "1"), ("z1 | z2", "g")]
    fits = [ps.survcopula(f"{PAIR} ~ {right}", data, "normal", "spmle", dependence=terms) for right, terms in models]
    tops = [literal("normal", data, cox=right != "1", dependence=terms != "1").maximise()[1] for right, terms in models]
    for a, b, df in [(0, 1, 2), (1, 0, 2), (1, 2, 1), (2, 0, 3)]:
        test = ps.anova(fits[a], fits[b])
        assert (test.method, test.df) == ("Likelihood-ratio test", df)
        assert_allclose(test.statistic, 2 * abs(tops[a] - tops[b]), atol=1e-5)
    null = literal("normal", data, cox=True).maximise(0.0)[1]
    assert_allclose([fit.test_independence().statistic for fit in fits[1:]], 2 * (tops[1] - null), atol=1e-5)


def test_conjugate_gradients_solve_or_say_that_the_matrix_is_indefinite():
    rng = np.random.default_rng(0)
    root, right = rng.normal(size=(30, 60)), rng.normal(size=(3, 30)) * [[1], [0], [1e-9]]
    matrix = root @ root.T
    found = solve(lambda rows: rows @ matrix, np.diag(matrix), right)
    assert_allclose(found.values, np.linalg.solve(matrix, right.T).T, rtol=1e-4)
    assert solve(lambda rows: rows @ matrix - 30 * rows, np.diag(matrix), right) is None


@pytest.mark.parametrize("block", [30, 60, 1000])
def test_the_profile_from_rough_solves_has_an_error_of_second_order(block, monkeypatch):
    root = np.random.default_rng(0).normal(size=(35, 300))
    whole = root @ root.T / 300
    jumps, border, corner = whole[:30, :30], whole[30:, :30], whole[30:, 30:]
    at = SimpleNamespace(diagonal=np.diag(jumps), border=border, corner=corner, multiplier=lambda: lambda x: x @ jumps)
    monkeypatch.setattr(_conjugate_gradients, "_BLOCK", block)
    found = _bordered_newton.eliminate(at, np.empty((0, 30)), rough=True)
    errors = found.response - np.linalg.solve(jumps, border.T).T
    assert 1e-6 < np.abs(errors).max() < 1e-3
    exact = np.linalg.inv(np.linalg.inv(whole)[30:, 30:])
    assert_allclose(found.profile, exact + errors @ jumps @ errors.T, rtol=0, atol=1e-13)


def test_rough_early_steps_lead_to_the_same_maximum(monkeypatch):
    data = copula_pairs("clayton", 150)
    exact = ps.survcopula(f"{PAIR} ~ z1 | z2", data, "normal", "spmle")
    monkeypatch.setattr(_bordered_newton, "_ROUGH_FROM_SIZE", 0)
    quick = ps.survcopula(f"{PAIR} ~ z1 | z2", data, "normal", "spmle")
    assert not quick.influence().equals(exact.influence())  # it took another path
    assert_allclose(quick.coef(), exact.coef(), rtol=1e-9)
    assert_allclose(quick.influence(), exact.influence(), atol=1e-9)
