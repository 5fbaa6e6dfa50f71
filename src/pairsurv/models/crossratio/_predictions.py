"""The joint survival that a piecewise cross-ratio fit implies, with its influence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.families._clayton import JointHazard
from pairsurv.inference._joint_survival import TYPES, Linear
from pairsurv.inference._units import Units
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._margin import Covariates
from pairsurv.models.crossratio._estimator._estimate import StripEstimate, edge_slots


@dataclass(frozen=True)
class ModelSurface:
    """The joint survival under the fitted model. Its gradients are influences, (m, n) for m points and n pairs."""

    estimate: StripEstimate
    breaks: Floats  # as the user gave them; the estimator's are moved onto nearly equal times
    covariates: Sequence[Covariates]
    units: Units | None
    types: Sequence[str] = TYPES

    @property
    def width(self) -> int:
        # Gradients in the margins are (points, points), which a small sample alone would not keep small.
        return 0 if self.units is None else max(len(self.estimate.weights), 10_000)

    def variances(self, gradient: Floats) -> Floats:
        assert self.units is not None
        return self.units.variances(gradient)

    def df(self, gradient: Floats) -> Floats:
        assert self.units is not None
        return self.units.df(gradient)

    def follow_up(self) -> Floats:
        return np.array(
            [
                x.risk_sets.last_times[covariates.stratum]
                for x, covariates in zip(self.estimate.margins, self.covariates, strict=True)
            ]
        )

    def second_times(self, subject: int) -> Floats:
        return self.estimate.margins[1].risk_sets.times_of(self.covariates[1].stratum[subject])

    def evaluate(self, what: str, t1: Floats, t2: Floats, subject: Ints, gradient: bool) -> Linear:
        estimate = self.estimate
        strip = np.searchsorted(np.minimum(self.breaks, estimate.problem.breaks), t1, side="right")
        theta = estimate.theta[strip]
        if what == "crossratio":
            return Linear(theta, estimate.influence[strip] if gradient else None)
        first = self.covariates[0].take(subject)
        second = self.covariates[1].take(subject)
        slots = estimate.margins[0].risk_sets.locate(t1, first.stratum)
        # P(T2 > t2 | T1 > t1) is exp(-hazard). Given T1 = t1, it is that to the power of the cross-ratio.
        hazard = self._hazard_given_survival(t1, t2, strip, slots, first, second, gradient)
        if what == "given_event":
            exponent = theta * hazard.value
        else:
            margin = estimate.margins[0].hazard(slots, first)
            exponent = np.where(margin < np.inf, margin + hazard.value, np.inf)
        value = np.exp(-exponent)
        if hazard.gradient is None:
            return Linear(value)
        if what == "given_event":
            through_theta = _scaled(np.where(value > 0, hazard.value, 0.0), estimate.influence[strip])
            slope = theta[:, None] * hazard.gradient + through_theta
        else:
            slope = hazard.gradient + estimate.margins[0].influence(slots, np.eye(len(slots)), first)
        return Linear(value, _scaled(-np.nan_to_num(value), slope))

    def _hazard_given_survival(
        self,
        t1: Floats,
        t2: Floats,
        strip: Ints,
        slots: Ints,
        first: Covariates,
        second: Covariates,
        gradient: bool,
    ) -> Linear:
        estimate = self.estimate
        margin = self.estimate.margins[0]
        # The path from 0 to t1, cut at the edges. A strip beyond t1 has no length and changes nothing.
        path = np.vstack([np.minimum(edge_slots(margin, estimate.problem.breaks)[:, first.stratum], slots), slots])
        start = np.zeros_like(strip)
        if estimate.problem.method == "direct":
            start = strip
            path = np.maximum(path, path[strip, np.arange(len(strip))])
        along = margin.hazard(path, first)
        undefined = np.isinf(along[-1])
        lengths = np.diff(np.where(undefined, 0.0, along), axis=0)

        second_slots = estimate.margins[1].risk_sets.locate(t2, second.stratum)
        hazard = np.empty(len(t2))
        for k, second_margin in enumerate(estimate.second_margins):
            hazard[start == k] = second_margin.hazard(second_slots, second)[start == k]
        steps = []
        ended = np.isinf(hazard)
        for length, theta in zip(lengths, estimate.theta, strict=True):
            # Where survival is already 0, a harmless stand-in keeps the derivatives finite.
            step = JointHazard(length, np.where(ended, 0.0, hazard), theta - 1)
            if np.isinf(step.value).any():
                ended = ended | np.isinf(step.value)
                step = JointHazard(length, np.where(ended, 0.0, hazard), theta - 1)
            hazard = np.where(step.b > 0, np.maximum(step.value - length, 0.0), 0.0)
            steps.append(step)
        hazard = np.where(undefined, np.nan, np.where(ended, np.inf, hazard))
        if not gradient:
            return Linear(hazard)

        onward = np.ones(len(t2))
        in_path = np.zeros(path.shape)
        influence = np.zeros((len(t2), len(estimate.weights)))
        for k, step in reversed(list(enumerate(steps))):
            crossed = (step.a > 0) & (step.b > 0)
            in_length = onward * (step.d_a - 1) * crossed
            in_path[k + 1] += in_length
            in_path[k] -= in_length
            influence += _scaled(onward * step.d_alpha * crossed, estimate.influence[k])
            onward = onward * step.d_b
        influence += margin.influence(path, in_path[:, None, :] * np.eye(len(t2)), first)
        for k in np.unique(start):
            share = estimate.second_margins[k].influence(second_slots, np.diag(onward * (start == k)), second)
            influence += share * (estimate.problem.last_strip >= k)
        return Linear(hazard, influence)


class KaplanMeierPower(ModelSurface):
    """The paper's form: P(T2 > t2 | T1 > t1) is Kaplan-Meier's among the pairs still free of T1 after t1."""

    def _hazard_given_survival(
        self,
        t1: Floats,
        t2: Floats,
        strip: Ints,
        slots: Ints,
        first: Covariates,
        second: Covariates,
        gradient: bool,
    ) -> Linear:
        first_sets = self.estimate.margins[0].risk_sets
        second_sets = self.estimate.margins[1].risk_sets
        second_slots = second_sets.locate(t2, second.stratum)
        hazard = np.empty(len(t2))
        influence = np.empty((len(t2), len(first_sets.exit))) if gradient else None
        for slot in np.unique(slots):
            points = slots == slot
            stratum = first_sets.stratum[slot]
            beyond = (first_sets.exit > slot) & (first_sets.exit < first_sets.strata.bounds[stratum + 1])
            curve = KaplanMeier(second_sets, self.estimate.weights * beyond)
            hazard[points] = curve.hazard(second_slots[points]) if beyond.any() else np.nan
            if influence is not None:
                influence[points] = curve.influence(second_slots[points], np.eye(points.sum())) * beyond
        return Linear(hazard, influence)


def _scaled(factor: Floats, influence: Floats) -> Floats:
    """Multiply each row by its factor. A factor of 0 also removes the NaN of a cross-ratio with no maximum."""
    return np.where(factor[:, None] != 0, factor[:, None] * influence, 0.0)
