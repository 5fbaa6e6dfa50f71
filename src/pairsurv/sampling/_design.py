"""The description of a registry, and the calendar of its cases."""

import datetime
import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, DataError, check_choice, check_numbers, listing
from pairsurv._types import Bools, Floats
from pairsurv.frames._frame import Frame
from pairsurv.saved._envelope import SavedFields
from pairsurv.tables._values import Numbers

INTENSITIES = ("constant", "exponential", "linear", "quadratic")
DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


@dataclass(frozen=True)
class IntervalSampling(SavedFields):
    """A registry that holds only those whose onset fell in a calendar window. Pass it as ``sampling=``.

    The response is then ``Surv2(onset_age, 1, time_after_onset, dead)``. The two times are assumed independent of
    the date of origin.

    Parameters
    ----------
    origin : str
        The column with the calendar time from which the onset age counts, such as birth; or an expression.
    window : tuple of two
        The first and last calendar time at which an onset is registered. Calendar values are all numbers, in the
        unit of the durations, or all dates.
    end : number or date, optional
        The end of follow-up, if it is later than the window's.
    intensity : {"constant", "exponential", "linear", "quadratic"} or callable
        How the rate of origins changes with calendar time. With s the time since the window opened, it is
        proportional to 1, to ``exp(growth * s)``, to ``1 + slope * s``, or to that plus ``curvature * s**2``.
        A function ``f(t, theta)`` takes an array of calendar times (for dates, s) and one of parameters; it should
        be smooth, and have no parameter for its overall level.
    initial : sequence of float, optional
        For a function: values of ``theta`` at which it is positive, to start from.
    unit : {"days", "weeks", "months", "years"}, optional
        The unit of the durations, which dates need. A year is 365.25 days, and a month a twelfth of that.
    slack : float
        How far rounding may put an onset outside the window, or a follow-up past its end.

    References
    ----------
    Zhu and Wang (2009), Johns Hopkins University, Department of Biostatistics, Working Paper 201.

    Examples
    --------
    >>> import pairsurv as ps
    >>> from scipy import stats
    >>> population = ps.simulate.copula(50_000, "clayton", 2.0, seed=1)
    >>> cases = ps.simulate.registry(population, stats.weibull_max(1, loc=10, scale=5), window=(0, 10), seed=2)
    >>> design = ps.IntervalSampling("birth", window=(0, 10), intensity="exponential")
    >>> fit = ps.survcopula("Surv2(x1, 1, x2, d2) ~ 1", cases, sampling=design)
    >>> fit.coef().round(1).to_dict(), fit.sampling.coef().round(2).to_dict()
    ({'theta': 2.0}, {'growth': 0.2})
    """

    origin: str
    window: tuple[Any, Any]
    end: Any = None
    intensity: str | Callable[[Floats, Floats], ArrayLike] = "constant"
    _: KW_ONLY
    initial: ArrayLike | None = None
    unit: str | None = None
    slack: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.origin, str):
            raise ArgumentError(f"origin is the name of a column; got a {type(self.origin).__name__}.")
        if np.shape(self.window) != (2,):
            raise ArgumentError(f"window is (start, stop); got {self.window!r}.")
        object.__setattr__(self, "window", tuple(self.window))
        if callable(self.intensity) == (self.initial is None):
            raise ArgumentError("A function as intensity needs initial, its starting parameters; no other takes it.")
        if self.initial is None:
            check_choice("intensity", self.intensity, INTENSITIES)
        else:
            object.__setattr__(self, "initial", tuple(check_numbers("initial", self.initial).ravel().tolist()))
        if not (isinstance(self.slack, numbers.Real) and 0 <= float(self.slack) < np.inf):
            raise ArgumentError(f"slack must be a duration of 0 or more; got {self.slack!r}.")
        start, stop, end = _limits(self)[0]
        if not -np.inf < start < stop <= end < np.inf:
            raise ArgumentError("The window must start before it stops, and follow-up cannot end before it does.")

    def __repr__(self) -> str:
        defaults = {"end": None, "intensity": "constant", "initial": None, "unit": None, "slack": 0.0}
        shown = {name: value for name, value in vars(self).items() if name not in defaults or value != defaults[name]}
        parts = (f"{name}={getattr(value, '__name__', None) or repr(value)}" for name, value in shown.items())
        return f"IntervalSampling({', '.join(parts)})"


def _limits(design: IntervalSampling) -> tuple[Floats, float | None]:
    """Return the start, the stop and the end (3,) in the unit of the durations.

    Dates are counted from the start, whose day since 1970 is returned too. For numbers that day is None.
    """
    given = (*design.window, design.window[1] if design.end is None else design.end)
    if all(isinstance(value, numbers.Real) for value in given):
        if design.unit is not None:
            raise ArgumentError("unit is for dates. Calendar values that are numbers are in the unit of the durations.")
        return np.array(given, dtype=float), None
    try:
        if not all(isinstance(value, str | datetime.date | np.datetime64) for value in given):
            raise ValueError
        # Text must be ISO 8601: 01/02/2003 is two different days.
        dates = [
            pd.to_datetime(value, utc=True, format="ISO8601" if isinstance(value, str) else None) for value in given
        ]
    except ValueError:
        raise ArgumentError(
            f'window and end must be all numbers, or all dates such as "1973-01-01"; got {listing(given)}.'
        ) from None
    if design.unit is None:
        raise ArgumentError('With dates, say in which unit the durations are, as in unit="years".')
    check_choice("unit", design.unit, list(DAYS))
    days = np.array([(date - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1) for date in dates], dtype=float)
    return (days - days[0]) / DAYS[design.unit], float(days[0])


@dataclass(frozen=True)
class Cases:
    """The n registered cases, as arrays (n,), and the limits of the registry.

    Calendar times have the unit of the durations.
    """

    origin: Floats
    onset: Floats  # counted from the origin
    after: Floats  # counted from the onset
    dead: Bools
    start: float
    stop: float
    end: float
    slack: float

    @property
    def lost(self) -> Bools:
        """Mark the cases that were censored clearly before the end of follow-up."""
        margin = max(self.slack, 0.01 * (self.stop - self.start))
        return ~self.dead & (self.origin + self.onset + self.after < self.end - margin)

    def origin_range(self, complete: bool) -> tuple[Floats, Floats]:
        """The origins with which each case would have been registered, or with ``complete`` also seen to die."""
        latest_onset = np.where(complete & self.dead, np.minimum(self.stop, self.end - self.after), self.stop)
        return self.start - self.onset, latest_onset - self.onset


def read_cases(design: IntervalSampling, frame: Frame, origin: Numbers, describe: Callable[[Bools], str]) -> Cases:
    """Check that the design could have sampled every row. ``describe`` names rows in a message."""
    (start, stop, end), first_day = _limits(design)
    onset, after = frame.times
    if (origin.kind == "date") != (first_day is not None):
        kinds = ("dates", "numbers") if origin.kind == "date" else ("numbers", "dates")
        raise DataError(f"{design.origin} holds {kinds[0]}, but the window is given in {kinds[1]}.")
    born = origin.values if first_day is None else (origin.values - first_day) / DAYS[str(design.unit)]
    if not onset.event.all():
        raise DataError(
            f"A registry holds only those who had the onset, but {onset.name} is censored in "
            f"{describe(~onset.event)}. Write Surv2(onset_age, 1, time_after, dead)."
        )
    # Merging near ties moves a time by up to about 1e-8 of the mean for each neighbour.
    slack = design.slack + 1e-6 * (stop - start + onset.time.mean())
    registered = born + onset.time
    for excess, problem in (
        (np.maximum(start - registered, registered - stop), f"{design.origin} + {onset.name} is outside the window"),
        (registered + after.time - end, f"{design.origin} + {onset.name} + {after.name} is past the end of follow-up"),
    ):
        impossible = excess > slack
        if impossible.any():
            raise DataError(
                f"The design could not have sampled {describe(impossible)}: {problem}, by up to {excess.max():.4g}. "
                f"Check window, end and the units, and that {after.name} counts from the onset. "
                "For rounding, give slack."
            )
    return Cases(born, onset.time, after.time, after.event, start, stop, end, slack)
