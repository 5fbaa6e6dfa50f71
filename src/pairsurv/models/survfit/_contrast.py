"""Curves at chosen times: their influence, and their differences or ratios between groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataWarning, FitError, check_choice, listing, warn
from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.inference._contrasts import SIGNS, contrasts, reference_group
from pairsurv.inference._fit import CoefficientFit, Fit
from pairsurv.inference._intervals import Scale
from pairsurv.inference._joint_survival import warn_past_follow_up
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance
from pairsurv.margins._risk_sets import RiskSets


def _within_one(values: Floats) -> Floats:
    return np.clip(values, -1.0, 1.0)


_DIFFERENCE_OF_SHARES = Scale(np.positive, _within_one, np.ones_like)


@dataclass(frozen=True)
class Points:
    """The k points at which curves are read: by cause, then by time, and then by group."""

    times: Floats  # as they were asked for
    groups: tuple[str, ...]
    causes: tuple[str, ...]  # one empty name for a survival curve
    slots: Ints  # of one cause's points

    @classmethod
    def of(cls, frame: Frame, sets: RiskSets, name: str, times: ArrayLike, causes: Sequence[str] = ("",)) -> Points:
        wanted = pd.unique(frame.times[0].check_times(name, times).ravel())
        groups = frame.sides[0].encoder.strata
        if not (len(wanted) and np.isfinite(wanted).all()):
            raise ArgumentError(f"{name} must be one finite time, or several; got {times!r}.")
        size = len(wanted) * len(groups) * len(causes)
        if size * max(size, len(frame), len(sets)) > _limits.ENTRIES:
            raise ArgumentError(f"The influence of {size:,} values on these rows is too large. Ask for fewer times.")
        slots = sets.locate(np.repeat(wanted, len(groups)), np.tile(np.arange(len(groups)), len(wanted)))
        return cls(wanted, groups, tuple(causes), slots)

    def labels(self, stems: Sequence[str], timed: bool = True) -> list[str]:
        """A name for each of the stems, at each cause and time. A lone cause is not named."""
        labels = []
        for cause in self.causes:
            prefix = f"cause {cause}: " if len(self.causes) > 1 else ""
            for time in self.times:
                suffix = f" at {time:.10g}" if timed else ""
                labels += [prefix + f"{stem}{suffix}".strip() for stem in stems]
        return labels


@dataclass(frozen=True)
class CurveValues:
    """The values of curves at k points."""

    points: Points
    estimate: Floats  # (k,)
    influence: Floats  # (k, n), in the weights that the units' estimator sees
    units: Units
    index: pd.Index  # of the n rows, which for the margin of a joint fit are the pairs
    variance: Variance

    def complement(self) -> CurveValues:
        return replace(self, estimate=1 - self.estimate, influence=-self.influence)

    def influence_table(self) -> pd.DataFrame:
        columns = pd.Index(self.points.labels(self.points.groups), dtype=object)
        return pd.DataFrame(self.units.in_case_weights(self.influence).T, self.index, columns)


def contrast_curves(
    curves: Fit, last_times: Floats, values: CurveValues, measure: str, type: str, reference: str | None, given: str
) -> CurveContrast:
    """``measure`` names the values, and ``given`` is the text of any further arguments of the call."""
    check_choice("type", type, tuple(SIGNS))
    points = values.points
    base = reference_group(points.groups, reference)
    reference = points.groups[base]
    names = np.array(points.labels(points.groups))
    if type == "ratio" and not values.estimate.all():
        raise FitError(
            f"The {measure} is 0 for {listing(names[values.estimate == 0])}, so it has no ratio on the log scale. "
            "Use the difference."
        )
    places = np.arange(len(names)).reshape(-1, len(points.groups))
    others = np.delete(places, base, axis=1).ravel()
    bases = np.repeat(places[:, base], len(points.groups) - 1)
    stems = [f"{group} {SIGNS[type]} {reference}" for group in points.groups if group != reference]
    labels = points.labels(stems, timed=len(points.times) > 1)
    variance = values.variance
    coefficients, slopes = contrasts(type, labels, values.estimate, variance, others, bases)

    at_an_end = (values.estimate <= 0) | (values.estimate >= 1)
    notes = []
    if at_an_end.any():
        notes.append(
            f"The {measure} is 0 or 1 for {listing(names[at_an_end])}. That adds nothing to the standard error, "
            "which is then too small. Choose another time."
        )
        warn(notes[-1], DataWarning)
    # A contrast with no variance would have an infinite z. Two groups that are copies of each other give one too.
    apart = np.square(slopes) @ np.diag(np.nan_to_num(variance.covariance))
    vanished = np.diag(coefficients.variance.covariance) <= 1e-12 * apart
    coefficients = replace(coefficients, variance=coefficients.variance.without(vanished))
    if type == "difference":
        coefficients = replace(coefficients, scale=_DIFFERENCE_OF_SHARES)

    times = np.tile(np.repeat(points.times, len(points.groups)), len(points.causes))
    ends = np.tile(last_times, len(places))
    warn_past_follow_up("a time", times, ends, np.where(at_an_end & (values.estimate == 0), 0.0, 1.0))
    when = points.times.tolist() if len(points.times) > 1 else points.times.item()
    call = f"{curves.call}.contrast({when!r}, {type!r}, reference={reference!r}{given})"
    shown = pd.DataFrame({measure: values.estimate, "se": np.sqrt(np.diag(variance.covariance))}, names)
    compared = replace(
        values, estimate=coefficients.estimate, influence=slopes @ values.influence, variance=coefficients.variance
    )
    return CurveContrast(call, curves._frame, coefficients, type, reference, curves, compared, shown, tuple(notes))


@dataclass(frozen=True, repr=False, eq=False)
class CurveContrast(CoefficientFit):
    """Differences or ratios between curves, from :meth:`SurvFit.contrast` or :meth:`IncidenceFit.contrast`.

    Attributes
    ----------
    type, reference : str
    """

    type: str
    reference: str
    _curves: Fit
    _compared: CurveValues  # with the contrasts and their influence
    _values: pd.DataFrame  # of the curves themselves
    _cautions: tuple[str, ...]

    @property
    def method(self) -> str:
        """That of the curves."""
        return self._curves.method

    @property
    def _units(self) -> Units:
        return self._curves._units

    @property
    def _ratio_name(self) -> None:
        return None

    @property
    def _estimate_name(self) -> str:
        times = self._compared.points.times
        when = f" at {times[0]:.6g}" if len(times) == 1 else ""
        return f"{self._values.columns[0]} {self.type}{when}"

    def _influence(self) -> Floats:
        return self._compared.influence

    def influence(self) -> pd.DataFrame:
        """The derivative of each contrast (columns) in the weight of each row used, or in a joint fit each pair."""
        compared = self._compared
        return pd.DataFrame(
            compared.units.in_case_weights(compared.influence).T, compared.index, self._names, copy=True
        )

    def glance(self) -> pd.DataFrame:
        """The counts, as one row."""
        return self._glance(n_groups=len(self._compared.points.groups))

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the curves' values and their contrasts.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        facts = self._sample_facts() | {"Errors": self._coefficients.variance.description}
        tables = {"Curves": self._values.copy(), self._estimate_name.capitalize(): self._table(self.type, level)}
        notes = [*self._notes(), *self._cautions]
        if self.se().isna().any():
            notes.append("NaN: a group lies in one cluster, or the contrast does not vary.")
        return Summary(self.call, facts, tables, tuple(notes))
