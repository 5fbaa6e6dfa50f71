"""From a frame to a parametric margin, with the checks of its data."""

import numpy as np

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataError, FormulaError, check_choice, check_count, listing
from pairsurv.frames._frame import Frame
from pairsurv.inference._summary import format_call
from pairsurv.margins._distributions import DISTRIBUTIONS
from pairsurv.margins._margin import Curves
from pairsurv.margins._parametric import Parametric
from pairsurv.margins._parametric_model import ParametricModel
from pairsurv.models._margins import MarginKind
from pairsurv.models._subjects import covariates_of
from pairsurv.models.survreg._result import SurvRegFit, failure_note, survreg_result

_MOST_DF = 30


def check_dist(dists: list[str], df: int | None) -> None:
    for dist in dists:
        check_choice("dist", dist, list(DISTRIBUTIONS))
    if df is not None:
        check_count("df", df, least=1)
        if "spline" not in dists or df > _MOST_DF:
            raise ArgumentError(f'df is for dist="spline", and can be at most {_MOST_DF}.')


def coarse_times(frame: Frame) -> list[str]:
    """Return a note if so many times are tied that reading them as exact moves the fit by about a standard error."""
    (seen,) = frame.times
    counts = np.unique(seen.time[seen.exact], return_counts=True)[1]
    tied = counts @ (counts - 1) / max(counts.sum() * (counts.sum() - 1), 1)
    text = (
        f"The events of {seen.name} fall on only {len(counts):,} distinct times, which a parametric margin takes as "
        'exact. If they were rounded, that biases the fit: give the two ends of each unit, with type = "interval2".'
    )
    return [text] if tied > max(0.05, 1 / np.sqrt(counts.sum() or 1)) else []


class ParametricKind(MarginKind):
    """With ``as_in_r``, the accelerated models follow R: strata share the intercept, and it can be removed."""

    model: ParametricModel

    def __init__(self, frame: Frame, dist: str, df: int | None, as_in_r: bool = False) -> None:
        super().__init__(frame)
        frame.require_events()
        (seen,) = frame.times
        (side,) = frame.sides
        distribution = DISTRIBUTIONS[dist]
        n_strata = len(side.encoder.strata)
        self._df = df if dist == "spline" else None
        most_strata = _limits.DESIGN_COLUMNS // (1 + (df or 1))
        if n_strata > most_strata:
            raise FormulaError(
                f"Each of the {n_strata:,} strata would have parameters of its own, and the limit is {most_strata} "
                "strata. Merge them."
            )
        if not distribution.has_density_at_zero:
            zero = seen.exact & (seen.time == 0)
            if zero.any():
                raise DataError(
                    f"{seen.name} has an event at time 0 in {zero.sum():,} row(s), {listing(frame.index[zero])}, "
                    f"where the {distribution.title} distribution has no density. Give each the interval from 0 to one "
                    'unit of time, with type = "interval2".'
                )
        self._shares_intercept = as_in_r and distribution.accelerated
        if self._shares_intercept and dist == "exponential" and n_strata > 1:
            raise FormulaError("strata() gives each group its own scale, and the exponential has none. Use a factor.")
        n_intercepts = int(side.encoder.terms.intercept) if self._shares_intercept else n_strata
        self.model = ParametricModel(seen, covariates_of(side.design), dist, self._df, n_intercepts)

    def warnings(self, curves: Curves) -> list[str]:
        return failure_note(self.frame, curves) + super().warnings(curves)

    def result(self, margin: Parametric, robust: bool | str | None = None) -> SurvRegFit:
        call = format_call("survreg", self.formula, dist=self.model.distribution.name, df=self._df, robust=robust)
        return survreg_result(call, self.frame, margin, robust)
