"""Kendall's tau and Spearman's rho of a copula fit, with their intervals."""

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, listing
from pairsurv._types import Floats
from pairsurv.frames._frame import RightSide
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._intervals import FISHER
from pairsurv.models.survcopula._scales import Reported, parameter_scale
from pairsurv.solvers._estimate import CopulaEstimate
from pairsurv.tables._values import Basis, as_factor

# More distinct rows than this make a covariate, for which the user must say which values matter.
_MOST_GROUPS = 20
# Margins with covariates are averaged over this many of their quantiles.
_SAMPLE = 200
_MOST_EXTRAPOLATED = 0.4


def observed_groups(side: RightSide) -> tuple[Floats, pd.DataFrame] | None:
    """The distinct columns of the dependence's design, and the variables that label them; None if they are many."""
    if not side.variables:
        return side.design.matrix[:, :1], pd.DataFrame(index=[0])
    if any(isinstance(value, Basis) for value in side.variables.values()):
        return None
    factors = {name: as_factor(value).without_unused() for name, value in side.variables.items()}
    if any(len(factor.levels) > _MOST_GROUPS for factor in factors.values()):
        return None
    rows = np.unique([factor.codes for factor in factors.values()], axis=1, return_index=True)[1]
    if len(rows) > _MOST_GROUPS:
        return None
    labels = {name: factor.levels[factor.codes[rows]] for name, factor in factors.items()}
    return side.design.matrix[:, rows], pd.DataFrame(labels)


def extrapolated(estimate: CopulaEstimate, design: Floats) -> Floats:
    """For each column of ``design``, the model's share of couples of pairs that follow-up is too short to order.

    Those are the couples in which both first members, or both second members, outlast it. The margins are those of
    the fitted pairs with that design, or if there is none, of all.
    """
    problem = estimate.problem
    margins = zip(estimate.margins, (model.covariates for model in problem.models), strict=True)
    ends = problem.clusters.together(
        [margin.cumulative_hazard(margin.last_times[covariates.stratum], covariates) for margin, covariates in margins]
    )
    chosen = np.flatnonzero(estimate.informative)
    pairs = problem.pairs.take(chosen)
    fitted = problem.dependence.matrix[:, chosen]
    if problem.whole:
        pairs = problem.clusters.folded(ends)
        pairs = pairs.take(np.flatnonzero(estimate.informative[pairs.cluster]))
        fitted = problem.dependence.matrix[:, pairs.cluster]
    weights = estimate.weights[pairs.cluster] * pairs.share
    hazards = pairs.of(ends)
    whitened = problem.dependence.transform @ design
    # Sorted first, so that the thinning does not depend on the order of the rows.
    order = np.argsort(hazards.sum(axis=0))
    passed = np.cumsum(weights[order])
    distinct, which = np.unique(whitened, axis=1, return_inverse=True)
    shares = np.empty(distinct.shape[1])
    for k, column in enumerate(distinct.T):
        if len(shares) <= _MOST_GROUPS:
            alike = (np.abs(fitted - column[:, None]) < 1e-9).all(axis=0)
            passed = np.cumsum((weights * (alike if alike.any() else 1.0))[order])
        a, b = hazards[:, order[np.searchsorted(passed, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * passed[-1])]]
        both = problem.family.log_distribution(a, b, estimate.parameters(column[:, None])).value
        shares[k] = np.mean(np.exp(-2 * a) + np.exp(-2 * b) - np.exp(2 * both))
    return shares[which.ravel()]


def extrapolation_notes(shares: Floats) -> list[str]:
    share = f"Up to {shares.max():.0%}" if len(shares) > 1 else f"{shares.max():.0%}"
    text = (
        f"{share} of Kendall's tau is extrapolation: follow-up is too "
        "short to order that share of all couples of pairs, and the family alone says how they would fall. See how it "
        "changes in compare_families(), or report kendall(horizon=...), which the data determine."
    )
    return [text] if shares.max() > _MOST_EXTRAPOLATED else []


def needs_newdata(side: RightSide) -> ArgumentError:
    return ArgumentError(f"The dependence varies with {listing(side.encoder.columns)}, so newdata is needed.")


def measure(
    name: str, estimate: CopulaEstimate, coefficients: Coefficients, design: Floats, level: float
) -> pd.DataFrame:
    """``name`` is "tau" or "spearman"; ``design`` is (q, m), in the user's terms."""
    family = estimate.problem.family
    matrix = estimate.problem.dependence.transform @ design
    function = family.tau if name == "tau" else family.spearman
    reported = Reported(estimate)
    theta = [np.broadcast_to(x, matrix.shape[1]) for x in estimate.parameters(matrix)]

    def at(k: int, values: Floats) -> Floats:
        """The measure, with parameter ``k`` at these values."""
        moved = (*theta[:k], np.clip(np.nan_to_num(values), *family.parameters[k].bounds), *theta[k + 1 :])
        return np.where(np.isnan(values), np.nan, function(moved))

    steepness = []
    for k, (parameter, x) in enumerate(zip(family.parameters, theta, strict=True)):
        link_slope = parameter.link.inverse(parameter.link(x))[1]
        step = 1e-5 * np.abs(link_slope + 1 if parameter.independence_is_edge else link_slope)
        below = np.clip(x - step, *parameter.bounds)
        above = np.clip(x + step, *parameter.bounds)
        steepness.append((at(k, above) - at(k, below)) / (above - below))
    keep = reported.has_maximum
    variance = coefficients.variance
    values = function(tuple(theta))
    # The covariance is that of the coefficients, which may be a bootstrap's.
    slopes = np.linalg.lstsq(reported.slopes[keep].T, estimate.in_point(matrix, steepness).T)[0]
    se = np.sqrt(np.sum(slopes * (variance.covariance[np.ix_(keep, keep)] @ slopes), axis=0))
    se = np.where(keep.any(), se, np.nan)
    if len(theta) > 1:
        limits = FISHER.interval(values, se, level, variance.least_df)
        lower, upper = np.clip(limits, *family.tau_range)
    else:
        scale = parameter_scale(family.parameters[0])
        lower, upper = np.sort(
            [at(0, x) for x in scale.interval(theta[0], se / np.abs(steepness[0]), level, variance.least_df)], axis=0
        )
    return pd.DataFrame({"estimate": values, "se": se, "lower": lower, "upper": upper})
