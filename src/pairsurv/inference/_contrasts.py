"""Differences and ratios between the estimates of groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pairsurv._errors import ArgumentError, check_choice
from pairsurv._types import Floats, Ints
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._intervals import IDENTITY, LOG
from pairsurv.inference._variance import Variance

SIGNS = {"difference": "-", "ratio": "/"}


def reference_group(names: Sequence[str], reference: str | None) -> int:
    """The place of the group with which the others are compared."""
    if len(names) < 2:
        raise ArgumentError("A contrast needs two groups, and this fit has one.")
    if reference is None:
        return 0
    check_choice("reference", reference, names)
    return names.index(reference)


def contrasts(
    type: str, labels: Sequence[str], estimates: Floats, variance: Variance, others: Ints, bases: Ints
) -> tuple[Coefficients, Floats]:
    """Compare the estimates at ``others`` (m,) with those at ``bases`` (m,).

    It also returns the derivatives (m, k) of the contrasts in the k estimates.
    """
    slopes = np.zeros((len(others), len(estimates)))
    rows = np.arange(len(others))
    if type == "difference":
        values = estimates[others] - estimates[bases]
        slopes[rows, others] = 1.0
        slopes[rows, bases] = -1.0
        scale = IDENTITY
        null = 0.0
    else:
        values = estimates[others] / estimates[bases]
        slopes[rows, others] = 1 / estimates[bases]
        slopes[rows, bases] = -values / estimates[bases]
        scale = LOG
        null = 1.0
    covariance = slopes @ np.nan_to_num(variance.covariance) @ slopes.T
    unknown = (slopes != 0) @ np.isnan(np.diag(variance.covariance))
    variance = replace(variance, covariance=covariance, df=variance.df_of(slopes)).without(unknown)
    return Coefficients(tuple(labels), values, variance, scale, null), slopes
