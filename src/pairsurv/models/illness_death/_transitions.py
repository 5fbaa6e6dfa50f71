"""The models of the three transitions, their own results, and the test of the time of illness."""

from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.inference._hypotheses import HypothesisTest, wald_test
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance
from pairsurv.margins._cox import Cox, CoxData
from pairsurv.margins._parametric import Parametric
from pairsurv.models._margin_fit import MarginFit, infinite_note
from pairsurv.models._subjects import covariates_of, risk_sets
from pairsurv.models.coxph._result import cox_result
from pairsurv.models.illness_death._estimator._likelihood import Likelihood, LikelihoodEstimate
from pairsurv.models.illness_death._estimator._paths import Hazards
from pairsurv.models.illness_death._estimator._steps import CoxEstimate, CoxModel
from pairsurv.models.illness_death._sample import PatientSample, WithOnset
from pairsurv.models.survreg._kind import ParametricKind
from pairsurv.models.survreg._result import Estimation, SurvRegFit, coefficients_of, survreg_result

Estimate: TypeAlias = CoxEstimate | LikelihoodEstimate


def model_of(
    sample: PatientSample, dist: str | None, df: int | None, ties: str, frailty: bool
) -> CoxModel | Likelihood:
    if dist is not None:
        hazards = Hazards([ParametricKind(frame, dist, df).model for frame in sample.frames], sample.reset)
        return Likelihood(hazards, sample.seen, sample.own_patients(), frailty)
    # Without covariates Breslow's jumps are Nelson and Aalen's, which the product limit needs.
    rule = ties if sample.has_covariates else "breslow"
    data = [CoxData(risk_sets(frame), covariates_of(frame.sides[0].design), rule) for frame in sample.frames]
    return CoxModel(data, sample.seen.followed_ill, sample.reset, product_limit=not sample.has_covariates)


def problems_of(sample: PatientSample, estimate: Estimate) -> list[str]:
    if isinstance(estimate, LikelihoodEstimate) and estimate.failure:
        return [
            f"The fit did not converge: {estimate.failure}. Its values are not estimates, and have no standard errors. "
            "Try a distribution with fewer parameters."
        ]
    pairs = zip(sample.frames, estimate.curves, strict=True)
    return [note for frame, curves in pairs for note in infinite_note(frame, curves)]


def point_covariance(estimate: LikelihoodEstimate, units: Units, robust: bool) -> Floats:
    if robust:
        return units.covariance(estimate.influence_of(np.eye(len(estimate.point))))
    return estimate.model_covariance


def transition_result(sample: PatientSample, estimate: Estimate, which: int, units: Units, robust: bool) -> MarginFit:
    """``units`` and ``robust`` are those of the whole fit. A transition that can be fitted alone has R's errors."""
    frame = sample.frames[which]
    formula = f"{frame.responses[0]} ~ {frame.sides[0].text}"
    few = "corrected" if units.corrected else None
    if isinstance(estimate, CoxEstimate):
        fit = estimate.curves[which]
        return cox_result(format_call("coxph", formula, ties=unless(fit.data.ties, "efron")), frame, fit, few)
    curves = estimate.curves[which]
    call = format_call("survreg", formula, dist=curves.model.distribution.name)
    if not (estimate.model.frailty or sample.seen.uncertain.any()):
        return survreg_result(call, frame, Parametric(curves.model, frame.weights, curves.point), few)
    covariance = point_covariance(estimate, units, robust)[curves.span, curves.span]
    to_user = curves.model.to_user
    variance = Variance("information", to_user @ covariance @ to_user.T, "from the information matrix")
    if robust:
        variance = Variance.sandwich(units, _influence_in_span(estimate, curves.span, to_user))
    joint = ", fitted with the other transitions" + (", for a frailty of 1" if estimate.model.frailty else "")
    influence_of = partial(_influence_in_span, estimate, curves.span)
    estimation = Estimation(curves, covariance, influence_of, units, sample.frame.index, joint)
    return SurvRegFit(call, frame, coefficients_of(frame, curves, variance), estimation)


def _influence_in_span(estimate: LikelihoodEstimate, span: slice, gradient: Floats) -> Floats:
    return estimate.influence_of(gradient @ np.eye(len(estimate.point))[span])


def onset_test(sample: PatientSample, estimate: Estimate, units: Units, robust: bool) -> HypothesisTest:
    """Wald's test that the third hazard does not depend on the time of illness."""
    first = sum(len(side.design.names) for side in sample.sides[:2])
    rows = sample.seen.followed_ill
    onsets = sample.seen.illness_time[rows]
    patients = sample.own_patients()
    if sample.onset:
        as_seen, reordered = (patients.after_illness(rows, x).matrix for x in (onsets, np.roll(onsets, 1)))
        tested = first + np.flatnonzero((as_seen != reordered).any(axis=1))
    else:
        patients = replace(patients, after_illness=WithOnset(patients.after_illness))
        covariates = patients.after_illness(rows, onsets)
        tested = np.array([first + len(covariates.matrix) - 1])
        weights = sample.frame.weights
        if isinstance(estimate, CoxEstimate):
            third = estimate.curves[2].data
            ties = third.ties if sample.has_covariates else "efron"
            larger = Cox(CoxData(third.risk_sets, covariates, ties), weights[rows])
            estimate = replace(estimate, curves=[*estimate.curves[:2], larger])
        else:
            models = estimate.model.hazards.models
            hazards = Hazards([*models[:2], models[2].with_covariates(covariates)], sample.reset)
            estimate = Likelihood(hazards, sample.seen, patients, estimate.model.frailty).fit(weights)
    if not (len(tested) and estimate.has_maximum[tested].all()):
        raise FitError("The effect of the time of illness has no estimate in these data, so it cannot be tested.")
    if isinstance(estimate, LikelihoodEstimate) and not robust:
        slopes = estimate.to_coefficients[tested]
        variance = Variance("information", slopes @ estimate.model_covariance @ slopes.T, "")
    else:
        variance = Variance.sandwich(units, estimate.influence()[tested])
    size = len(tested)
    hypothesis = "no effect of the time of illness on the hazard of death"
    values = estimate.coefficients[tested]
    return wald_test(values, variance.covariance, np.eye(size), np.zeros(size), hypothesis, variance.least_df)
