"""Samples and checks that several test files use."""

import numpy as np
import pandas as pd
import pytest

import pairsurv as ps

PAIR = "Surv2(x1, d1, x2, d2)"
FAMILIES = ["clayton", "gumbel", "frank", "normal", "joe", "plackett"]

# For tests of other matters, on samples that rightly give these warnings.
past_follow_up = pytest.mark.filterwarnings("ignore:.* past the end of follow-up")
short_follow_up = pytest.mark.filterwarnings("ignore:Follow-up is short", "ignore:.* tau is extrapolation")
near_the_edge = pytest.mark.filterwarnings("ignore:.*The few pairs nearest that edge")
wrong_distribution = pytest.mark.filterwarnings("ignore:The .* distribution does not suit")
lacking_margins = pytest.mark.filterwarnings("ignore:The dependence varies with")


def rows(n=60, seed=0, tied=True):
    """Simulated single times with covariates, strata, clusters, entry times and two kinds of weight."""
    rng = np.random.default_rng(seed)
    age, dose = np.round(rng.normal(60, 9, n)), np.round(rng.gamma(3, 1, n), 2)
    arm = pd.Categorical.from_codes(rng.permutation(n) % 3, ["placebo", "low", "high"])
    event_time = 10 * rng.exponential(np.exp(0.3 * arm.codes - 0.03 * (age - 60)))
    limit = rng.uniform(2, 35, n)
    time = np.minimum(event_time, limit)
    time = np.ceil(time) if tied else np.round(time, 6)
    entry = time * rng.uniform(-0.7, 0.8, n).clip(0)
    return pd.DataFrame(
        {
            "time": time,
            "status": (event_time <= limit).astype(int),
            "entry": np.floor(entry) if tied else np.round(entry, 6),
            "age": age,
            "dose": dose,
            "arm": arm,
            "sex": np.array(["f", "m"])[rng.permutation(n) % 2],
            "family": rng.integers(n // 3, size=n),
            "count": rng.integers(1, 4, n),
            "share": np.round(rng.uniform(0.3, 2.5, n), 2),
        }
    )


def pairs(n=150, crossratio=(0.9, 3.0, 1.5), breaks=(0.3, 0.7), seed=0, grid=None):
    """Simulated pairs with covariates z and x, a group g, clusters, and two kinds of weight."""
    rng = np.random.default_rng(seed)
    covariates = {
        "z": rng.normal(size=n),
        "x": rng.integers(2, size=n),
        "g": np.array(["a", "b"])[rng.permutation(n) % 2],
        "family": rng.integers(n // 3, size=n),
        "count": rng.integers(1, 4, n),
        "share": rng.uniform(0.3, 2.5, n),
    }
    data = ps.simulate.piecewise(
        n,
        crossratio,
        breaks,
        covariates=covariates,
        coef=({"z": 0.3}, {"z": -0.2, "x": 0.4}),
        censoring=tuple(rng.uniform(0.2, 4, (2, n))),
        seed=rng,
    )
    return _on_grid(data, grid)


def copula_pairs(family, n=120, tau=0.4, seed=0, grid=None):
    """Simulated pairs with each member's covariate z1 and z2, and the pair's id, group, cluster and weights."""
    rng = np.random.default_rng(seed)
    covariates = pairs(n, seed=seed)[["g", "family", "count", "share"]].assign(
        id=np.arange(n), z1=rng.normal(size=n), z2=rng.normal(size=n)
    )
    limits = tuple(rng.uniform(0.2, 4, (2, n)))
    data = ps.simulate.copula(
        n, family, tau=tau, covariates=covariates, coef=({"z1": 0.4}, {"z2": 0.4}), censoring=limits, seed=rng
    )
    return _on_grid(data, grid)


def _on_grid(data, grid):
    return data.assign(**{x: np.ceil(data[x] / grid) * grid for x in ("x1", "x2")}) if grid else data


def as_long(wide, *stems):
    """All first members and then all second members."""
    stems = stems or ("x", "d", "z")
    halves = [wide.assign(member=k, **{stem: wide[f"{stem}{k}"] for stem in stems}) for k in (1, 2)]
    return pd.concat(halves, ignore_index=True).drop(columns=[f"{stem}{k}" for stem in stems for k in (1, 2)])


def weight_derivative(estimate, weights, direction, step=1e-4):
    """The central difference of ``estimate(weights)`` along ``direction``."""
    up, down = (np.asarray(estimate(weights + sign * step * direction), dtype=float) for sign in (1, -1))
    return (up - down) / (2 * step)


def assert_influence(fit_with, weights, rtol=1e-6):
    """``fit_with(weights).influence()`` is the derivative of ``coef()``: along single rows, and along random
    directions, in which an error in any row shows."""
    weights = np.asarray(weights, dtype=float)
    influence = fit_with(weights).influence().to_numpy()
    assert np.isfinite(influence).all()
    rng = np.random.default_rng(0)
    single = [np.arange(len(weights)) == row for row in np.abs(influence).argmax(axis=0)[:2]]
    for direction in [*rng.normal(size=(3, len(weights))), *single]:
        numerical = weight_derivative(lambda w: fit_with(w).coef(), weights, direction)
        size = np.linalg.norm(influence, axis=0)
        np.testing.assert_allclose(direction @ influence / size, numerical / size, atol=rtol, rtol=0)


def numerical_se(estimate, weights):
    """The sandwich standard errors of ``estimate(weights)``, from a difference in each weight."""
    weights = np.asarray(weights, dtype=float)
    slopes = np.array([weight_derivative(estimate, weights, row) for row in np.eye(len(weights))])
    return np.sqrt(np.square(slopes.T * weights).sum(axis=-1))
