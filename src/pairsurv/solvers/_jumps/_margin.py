"""One margin's jumps and coefficients within the joint likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._cox import Cox, CoxData
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._margin import Covariates, Margin
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.margins._steps import StepCurves, StepMargin
from pairsurv.numerics._bordered_newton import Search
from pairsurv.numerics._segments import Segments
from pairsurv.solvers._layout import JointCurves


@dataclass(frozen=True)
class MarginLayout:
    """Where one margin's jumps and its p coefficients stand in the point of the joint likelihood."""

    risk_sets: RiskSets
    data: CoxData | None
    estimable: Bools  # (p,)
    scale: Floats  # (p,)
    knots: Ints  # the slots that have a coordinate: the openings, and the times of events that someone survives
    position: Ints  # (slots,): the coordinate in force at each
    exhausted: Bools  # (slots,): the last rows at risk have all failed, so survival is 0 and needs no parameter
    coefficients: slice  # among the parameters that follow the jumps

    @classmethod
    def build(cls, alone: Margin, weights: Floats, first_jump: int, first_coefficient: int) -> "MarginLayout":
        """``alone`` is the margin's own fit, and ``weights`` are those of its rows."""
        assert isinstance(alone, StepMargin)
        sets = alone.risk_sets
        counts = KaplanMeier(alone.risk_sets, weights)
        data = alone.data if isinstance(alone, Cox) else None
        estimable = alone.estimable
        exhausted = counts.minus_log_survival == np.inf
        is_knot = ((counts.events > 0) & ~exhausted) | (sets.times == -np.inf)
        position = first_jump + np.cumsum(is_knot) - 1
        coefficients = slice(first_coefficient, first_coefficient + int(estimable.sum()))
        scale = np.ones(0) if data is None else data.scale
        return cls(sets, data, estimable, scale, np.flatnonzero(is_knot), position, exhausted, coefficients)

    def covariates(self, covariates: Covariates | None = None) -> tuple[Floats, Floats]:
        """The estimable covariates, standardised, and the offset: of these subjects, or of the margin's rows."""
        if self.data is None:
            size = len(self.risk_sets.exit if covariates is None else covariates)
            return np.zeros((0, size)), np.zeros(size)
        if covariates is None:
            matrix = self.data.matrix
            offset = self.data.offset
        else:
            matrix, offset = self.data.standardise(covariates)
        return matrix if self.estimable.all() else matrix[self.estimable], offset

    def of_rows(self, rows: Ints) -> tuple[Floats, Floats]:
        """The ``covariates`` of some of the margin's rows."""
        if self.data is None:
            return np.zeros((0, len(rows))), np.zeros(len(rows))
        matrix, offset = self.data.of_rows(rows)
        return matrix if self.estimable.all() else matrix[self.estimable], offset

    def column(self, coefficient: int, rows: Ints) -> Floats:
        """What multiplies one coefficient of the point in these rows, which is 0 if it is another margin's."""
        if self.data is None or not self.coefficients.start <= coefficient < self.coefficients.stop:
            return np.zeros(len(rows))
        j = np.flatnonzero(self.estimable)[coefficient - self.coefficients.start]
        return (self.data.profiles.matrix[j].take(rows, mode="clip") - self.data.centre[j]) / self.scale[j]

    def log_jumps(self, coefficients: Floats, weights: Floats) -> Floats:
        """The maximum under independence, exactly so unless tied events differ in their risks."""
        sets = self.risk_sets
        matrix, offset = self.covariates()
        risk = weights * np.exp(coefficients @ matrix + offset)
        count = sets.leaving(weights * sets.event)[self.knots]
        failing = sets.leaving(risk * sets.event)[self.knots]
        # Those who stay are summed, since taking the events from those at risk can cancel.
        later = np.append(sets.at_risk(risk)[1:] * np.isfinite(sets.times[1:]), 0.0)
        surviving = (later + sets.leaving(risk * ~sets.event))[self.knots]
        with np.errstate(all="ignore"):
            return np.where(count > 0, np.log(np.log1p(failing / surviving) * count / failing), 0.0)


class JumpCurves(StepCurves, JointCurves):
    """``S(t | z) = exp(-baseline(t) risk(z))``. ``strata`` and ``jumps`` are those of all margins."""

    def __init__(self, layout: MarginLayout, strata: Segments, jumps: Floats, search: Search) -> None:
        self.layout = layout
        self._strata = strata
        self._jumps = jumps
        self.risk_sets = layout.risk_sets
        self.estimable = layout.estimable
        self.span = layout.coefficients
        self._standardised = search.point[len(jumps) :][self.span]
        self.no_maximum = np.zeros_like(self.estimable)
        self.no_maximum[self.estimable] = search.no_maximum[self.span]

    @cached_property
    def baseline(self) -> Floats:
        return np.where(self.layout.exhausted, np.inf, self._strata.cumsum(self._jumps)[self.layout.position])

    @property
    def to_coefficients(self) -> Floats:
        return np.where(self.estimable[:, None], np.diag(1 / self.layout.scale)[:, self.estimable], np.nan)

    @property
    def coefficients(self) -> Floats:
        return np.where(self.estimable, self.to_coefficients @ self._standardised, np.nan)

    def risk(self, covariates: Covariates | None) -> Floats:
        matrix, offset = self.layout.covariates(covariates)
        # Capped far past where survival is 0 or 1, so that a wild covariate cannot overflow.
        return np.exp(np.clip(self._standardised @ matrix + offset, -200.0, 200.0))

    def at_centre(self, stratum: Ints) -> Covariates:
        """Subjects in these strata of a Cox margin whose relative risk is 1."""
        data = self.layout.data
        assert data is not None
        matrix = np.repeat(data.centre[:, None], len(stratum), axis=1)
        return Covariates(matrix, np.full(len(stratum), data.offset_centre), stratum)

    def hazard(self, slots: Ints, profiles: Covariates | None = None) -> Floats:
        return self.baseline[slots] * self.risk(profiles)

    def add_gradient(self, times: Floats, slopes: Floats, covariates: Covariates, out: Floats) -> None:
        slots = self.risk_sets.locate(times, covariates.stratum)
        in_jumps, finite = np.split(out, [len(self._jumps)], axis=1)
        alive = ~self.layout.exhausted[slots]
        placed = np.zeros(in_jumps.shape)
        scaled = slopes * self.risk(covariates) * alive
        placed[np.arange(len(slots)), self.layout.position[slots]] = scaled
        in_jumps += self._strata.cumsum(placed, reverse=True) * self._jumps
        finite[:, self.span] += (
            self.layout.covariates(covariates)[0] * scaled * np.where(alive, self.baseline[slots], 0.0)
        ).T
