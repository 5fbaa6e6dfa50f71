"""Kendall's tau and Spearman's rho of a copula fit, with their intervals."""

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, listing
from pairsurv._types import Floats
from pairsurv.formula._frame import Side
from pairsurv.formula._values import Basis, as_factor
from pairsurv.inference._fit import Coefficients
from pairsurv.models.copula._estimate import Estimate
from pairsurv.models.copula._scales import parameter_scale

# More distinct rows than this make a covariate, for which the user must say which values matter.
_MOST_GROUPS = 20


def observed_groups(side: Side) -> tuple[Floats, pd.DataFrame] | None:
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


def needs_newdata(side: Side) -> ArgumentError:
    return ArgumentError(f"The dependence varies with {listing(side.encoder.columns)}, so newdata is needed.")


def measure(name: str, estimate: Estimate, coefficients: Coefficients, design: Floats, level: float) -> pd.DataFrame:
    """``name`` is "tau" or "spearman"; ``design`` is (q, m), in the user's terms."""
    family, dependence = estimate.problem.family, estimate.problem.dependence
    theta, slope = estimate.parameter(estimate.point @ dependence.transform @ design)
    keep = dependence.estimable
    design, covariance = design[keep], coefficients.variance.covariance[np.ix_(keep, keep)]
    se = np.sqrt(np.sum(design * (covariance @ design), axis=0)) * (1.0 if dependence.is_constant else slope)
    function = family.tau if name == "tau" else family.spearman

    def at(values: Floats) -> Floats:
        return np.where(np.isnan(values), np.nan, function(np.clip(np.nan_to_num(values), *family.bounds)))

    if name == "tau":
        steepness = family.tau_slope(theta)
    else:
        around = [np.clip(theta + step * (1 + np.abs(theta)), *family.bounds) for step in (-1e-5, 1e-5)]
        steepness = (at(around[1]) - at(around[0])) / (around[1] - around[0])
    lower, upper = parameter_scale(family).interval(theta, se, level)
    return pd.DataFrame({"estimate": function(theta), "se": se * steepness, "lower": at(lower), "upper": at(upper)})
