"""Tables of what a fit implies for some patients, with errors."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, DataWarning, check_choice, warn
from pairsurv._progress import counted
from pairsurv._types import Floats
from pairsurv.inference._intervals import Scale
from pairsurv.inference._joint_survival import check_size, warn_past_follow_up
from pairsurv.inference._units import Units
from pairsurv.models.illness_death._estimator._likelihood import LikelihoodEstimate
from pairsurv.models.illness_death._estimator._measures import Course
from pairsurv.models.illness_death._sample import PatientSample
from pairsurv.models.illness_death._transitions import Estimate
from pairsurv.observations._observations import Observations

STATES = ("healthy", "ill", "dead")
TYPES = ("joint", "given_event", "given_survival", "given_between")
_BLOCK = 1_000_000  # entries of the influences that are held at once

Measure: TypeAlias = Callable[[Course], Iterable[Floats]]


@dataclass(frozen=True)
class Predictor:
    """``se_method`` is that of the coefficients."""

    sample: PatientSample
    estimate: Estimate
    units: Units
    se_method: str

    @property
    def robust(self) -> bool:
        return self.se_method != "information"

    def _errors(self, linearised: Floats) -> tuple[Floats, Floats]:
        """The standard errors (m,) and their degrees of freedom."""
        if isinstance(self.estimate, LikelihoodEstimate):
            if not self.robust:
                variances = np.sum(linearised @ self.estimate.model_covariance * linearised, axis=1)
                return np.sqrt(np.maximum(variances, 0.0)), np.full(len(variances), np.inf)
            linearised = self.estimate.influence_of(linearised)
        return np.sqrt(self.units.variances(linearised)), self.units.df(linearised)

    def _blocks(self, course: Course, measure: Measure) -> Iterator[Floats]:
        quantities = iter(measure(course))
        while block := list(islice(quantities, max(3, _BLOCK // len(self.sample.frame)))):
            yield np.array(block)

    def _columns(self, course: Course, measure: Measure, reference: Course | None) -> Floats:
        """(3, m): the estimates, their errors and their degrees of freedom; less those of any ``reference``."""
        others = None if reference is None else self._blocks(reference, measure)
        columns = [np.empty((3, 0))]
        for block in self._blocks(course, measure):
            other = None if others is None else next(others)
            values = block[:, 0] if other is None else block[:, 0] - other[:, 0]
            if self.se_method == "none":
                columns.append(np.array([values, values * np.nan, np.full(len(values), np.inf)]))
                continue
            linearised = course.linearised(np.nan_to_num(block[:, 1:]))
            if reference is not None and other is not None:
                linearised = linearised - reference.linearised(other[:, 1:])
            se, df = self._errors(linearised)
            columns.append(np.array([values, np.where(np.isnan(values), np.nan, se), df]))
        return np.hstack(columns)

    def table(
        self,
        keys: pd.DataFrame,
        latest: Floats | float,
        measure: Measure,
        newdata: object,
        scale: Scale,
        bounds: tuple[float, float],
        level: float,
        contrast: bool = False,
    ) -> pd.DataFrame:
        """For each patient, a row for each row of ``keys``, whose quantities ``measure`` gives in turn.

        ``latest`` is the last time on which each depends. A ``contrast`` takes the first patient's off the others'.
        """
        patients, labels = self.sample.patients(newdata)
        check_size(len(keys) * len(labels))
        if contrast and len(labels) < 2:
            raise ArgumentError("A contrast needs newdata with two or more rows, such as one for each arm.")
        reference = self.estimate.course(patients, 0) if contrast else None
        rows = np.arange(int(contrast), len(labels))
        courses = (self.estimate.course(patients, row) for row in counted(rows.tolist(), "patients"))
        columns = [self._columns(course, measure, reference) for course in courses]
        estimate, se, df = np.hstack(columns)
        # A value that is at a bound but for rounding has no error, and no place on the scale of the intervals.
        for bound in bounds:
            at_bound = np.abs(estimate - bound) < 1e-13 * (bounds[1] - bounds[0])
            estimate = np.where(at_bound, bound, estimate)
            se = np.where(at_bound, 0 * se, se)
        estimate = np.clip(estimate, *bounds)
        lower, upper = scale.interval(estimate, se, level, df)

        patient = np.repeat(rows, len(keys))
        ends = np.zeros(len(self.sample.sides[0].encoder.strata))
        np.maximum.at(ends, self.sample.sides[0].design.stratum, self.sample.seen.exit)
        times = np.tile(np.broadcast_to(latest, len(keys)), len(rows))
        warn_past_follow_up("a time", times, ends[patients.to_ill.stratum[patient]], estimate)
        if np.isnan(estimate).any():
            warn(
                f"{np.isnan(estimate).sum():,} result(s) are NaN, because the fit gives no probability to what they "
                "condition on, or does not determine them.",
                DataWarning,
            )
        values = pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper})
        parts = [keys.iloc[np.tile(np.arange(len(keys)), len(rows))], values, labels.iloc[patient]]
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def finite_times(seen: Observations, name: str, times: object) -> Floats:
    values = seen.check_times(name, times)
    if not np.isfinite(values).all():
        raise ArgumentError(f"{name} must be finite.")
    return values


def one_horizon(seen: Observations, horizon: object) -> float:
    values = finite_times(seen, "horizon", horizon)
    if values.shape != (1,) or values[0] <= 0:
        raise ArgumentError(f"horizon must be one positive time; got {horizon!r}.")
    return float(values[0])


def prediction_points(
    seen: Observations, type: str, t1: ArrayLike, t2: ArrayLike, until: ArrayLike | None, after: ArrayLike | None
) -> Floats:
    """(4, m): the arguments of ``predict``, broadcast against each other."""
    check_choice("type", type, TYPES)
    if (until is None) == (type == "given_between"):
        raise ArgumentError('type="given_between" needs until=, and no other type takes it.')
    absent = np.array([-np.inf])
    arrays = [
        finite_times(seen, "t1", t1),
        finite_times(seen, "t2", t2),
        absent if until is None else finite_times(seen, "until", until),
        absent if after is None else finite_times(seen, "after", after),
    ]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise ArgumentError("The times do not broadcast against each other. For a grid, pass t1[:, None].") from None
    check_size(int(np.prod(shape)))
    points = np.array([array.ravel() for array in np.broadcast_arrays(*arrays)])
    if until is not None and (points[2] <= points[0]).any():
        raise ArgumentError("until must be later than t1.")
    if type == "given_event" and (points[0] < 0).any():
        raise ArgumentError("t1 is the time of the illness, and cannot be negative.")
    return points
