"""The margins' coefficients and the dependence of a copula model, stacked."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from pairsurv._types import Floats
from pairsurv.inference._fit import CoefficientFit
from pairsurv.inference._variance import Variance
from pairsurv.margins._parametric import ParametricCurves
from pairsurv.models._all_terms import Stack, refitted_terms
from pairsurv.models._margin_fit import MarginFit
from pairsurv.models.survcopula._method import Method
from pairsurv.models.survcopula._scales import Reported
from pairsurv.models.survcopula._variances import Information
from pairsurv.solvers._estimate import CopulaEstimate
from pairsurv.solvers._joint import Joint


def stack(method: Method, margins: Sequence[MarginFit]) -> Stack:
    estimate = method.estimate
    errors = method.errors
    distinct = margins[: len(estimate.margins)]
    information = partial(_information, errors, distinct) if isinstance(errors, Information) else None
    prefix = "" if estimate.problem.dependence.is_constant else "dependence: "
    influence = partial(_influence, estimate, distinct)
    return Stack(distinct, errors.units, influence, partial(_refit, estimate), information, prefix)


def _influence(estimate: CopulaEstimate, margins: Sequence[MarginFit]) -> Floats:
    rows = []
    for k, margin in enumerate(margins):
        if not isinstance(margin, CoefficientFit):
            continue
        influence = margin._influence()
        if not isinstance(estimate, Joint) or k == estimate.problem.first_stage:
            # A margin that was fitted alone has the influence of its own rows, and not yet of the clusters.
            influence = estimate.problem.clusters.totals(k, influence)
        rows.append(influence)
    return np.vstack([*rows, Reported(estimate).influence()])


def _information(errors: Information, margins: Sequence[MarginFit]) -> Variance:
    estimate = errors.estimate
    rows = []
    for margin, curves in zip(margins, estimate.margins, strict=True):
        if isinstance(margin, CoefficientFit):
            slopes = curves.model.to_user if isinstance(curves, ParametricCurves) else curves.to_coefficients
            rows.append(estimate.gradient_in(curves.span, slopes))
    return errors.variance(np.vstack([*rows, estimate.gradient(Reported(estimate).slopes)]))


def _refit(original: CopulaEstimate, weights: Floats) -> Floats:
    estimate = original.refit(weights)
    margins = list(estimate.margins)
    if isinstance(estimate, Joint):
        if estimate.search.failure:
            return refitted_terms(margins, replicate_values(estimate)) * np.nan
        if estimate.problem.first_stage is not None:
            margins[estimate.problem.first_stage] = estimate.alone[estimate.problem.first_stage]
    return refitted_terms(margins, replicate_values(estimate))


def replicate_values(estimate: CopulaEstimate) -> Floats:
    """The dependence of a bootstrap replicate, or NaN if it has no proper value."""
    # A replicate at independence, where that ends the range, is a proper value and part of the spread.
    on_its_own_scale = estimate.problem.dependence.is_constant or not estimate.reduced[0]
    proper = on_its_own_scale and (estimate.at_independence or not estimate.no_maximum)
    return Reported(estimate).values * (1.0 if proper else np.nan)
