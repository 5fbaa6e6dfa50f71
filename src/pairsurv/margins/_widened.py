"""A parametric margin with two more parameters, which change the shape of its log cumulative hazard.

At 0 they leave the margin as it is. Their scores there say whether the distribution has the wrong shape.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pairsurv._types import Floats
from pairsurv.margins._parametric_likelihood import ParametricLikelihood
from pairsurv.margins._rows import Intervals, Subjects
from pairsurv.numerics._jet import Jet, exp, log
from pairsurv.numerics._smooth import Smooth, through

N_ADDED = 2

Model = TypeVar("Model", bound=ParametricLikelihood)


@dataclass(frozen=True)
class _WidenedSubjects(Subjects):
    """The added parameters follow the shapes in the point."""

    def _departure(self, point: Floats, first: int) -> tuple[Smooth, Smooth]:
        """What is added to the log cumulative hazard, and its derivative in the log time.

        It combines a smooth step and a bump. Both are bounded, so that no extreme time can decide the test.
        """
        standardised = (self.basis.log_time - self.distribution.typical_log) / self.distribution.log_spread
        step = np.tanh(standardised)
        bump = np.exp(-(standardised**2) / 2)
        slopes = np.array([1 - step**2, -standardised * bump]) / self.distribution.log_spread
        start = first + len(self.design) + len(self.basis.shapes)
        span = slice(start, start + N_ADDED)
        return Smooth.linear(point, span, np.array([step, bump])), Smooth.linear(point, span, slopes)

    def log_hazard(self, point: Floats, first: int = 0) -> Smooth:
        return through(Jet.__add__, super().log_hazard(point, first), self._departure(point, first)[0])

    def log_density(self, point: Floats, first: int = 0) -> Smooth:
        log_time = self.basis.log_time

        def formula(log_hazard: Jet, log_density: Jet, departure: Jet, departure_slope: Jet) -> Jet:
            slope = exp(log_density + exp(log_hazard) - log_hazard + log_time)
            widened = log_hazard + departure
            return widened - exp(widened) + log(slope + departure_slope) - log_time

        plain = super().log_hazard(point, first), super().log_density(point, first)
        return through(formula, *plain, *self._departure(point, first))


def _widened_rows(rows: Intervals) -> Intervals:
    upper = None if rows.upper is None else _WidenedSubjects(**vars(rows.upper))
    return replace(rows, lower=_WidenedSubjects(**vars(rows.lower)), upper=upper)


def widened(model: Model) -> Model:
    """A model whose likelihood can be evaluated, but which is not meant to be fitted."""
    wider = copy(model)
    wider.subjects_class = _WidenedSubjects
    wider.rows = _widened_rows(model.rows)
    wider.entries = _widened_rows(model.entries)
    wider.lower = np.append(model.lower, np.full(N_ADDED, -np.inf))
    return wider
