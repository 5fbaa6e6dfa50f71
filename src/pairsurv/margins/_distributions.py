"""The parametric distributions of one event time.

Each has a location, which is linear in the covariates, and for each stratum some shapes. Both are in units that make
them of order one, whatever the unit of time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._jet import Jet, exp, log, log1pexp, log_exprel, where
from pairsurv.numerics._predictors import Design, Intercept, by_stratum
from pairsurv.numerics._smooth import Smooth, chain, through

DEFAULT_DF = 5


@dataclass(frozen=True)
class TimeBasis:
    """What a distribution needs of m times."""

    log_time: Floats
    shapes: Design  # (shapes, m): the design of the shapes
    slopes: Design  # (0 or shapes, m): its derivative in the log time

    def take(self, rows: Ints) -> "TimeBasis":
        return TimeBasis(self.log_time[rows], self.shapes.take(rows, axis=-1), self.slopes.take(rows, axis=-1))


class Distribution(ABC):
    """A family of distributions, with shapes for each stratum.

    ``times`` are the positive times that bear on each stratum's distribution: those of events, and the ends of
    intervals. In the methods, ``location`` is on the user's scale, and ``shapes`` is linear in the shape parameters,
    with the design ``TimeBasis.shapes``.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    accelerated: ClassVar[bool] = False  # the location is that of the log time, and not of the log hazard
    has_density_at_zero: ClassVar[bool] = False
    special_cases: ClassVar[tuple[str, ...]] = ()

    names: tuple[str, ...]  # of each stratum's shapes
    lower = -np.inf  # their bound
    location_unit = shape_unit = 1.0

    def __init__(self, times: list[Floats], df: int | None) -> None:
        self.n_strata = len(times)
        logs = np.log(np.concatenate(times))
        self.typical_log = float(logs.mean())
        self.log_spread = float(logs.std()) or 1.0

    def basis(self, times: Floats, stratum: Ints) -> TimeBasis:
        """Build the basis of m positive ``times``."""
        ones = np.ones((len(self.names), len(times)))
        is_one = len(self.names) * self.n_strata == 1
        shapes = Intercept(len(times)) if is_one else by_stratum(ones, stratum, self.n_strata)
        return TimeBasis(np.log(times), shapes, np.empty((0, len(times))))

    @abstractmethod
    def log_hazard(self, at: TimeBasis, location: Smooth, shapes: Smooth) -> Smooth:
        """The log of the cumulative hazard."""

    @abstractmethod
    def log_density(self, at: TimeBasis, location: Smooth, shapes: Smooth, slopes: Smooth) -> Smooth: ...

    @abstractmethod
    def start(self, residuals: Floats) -> Floats:
        """Each stratum's shapes, from the residuals of a regression of the log times."""

    def levels_off(self, shapes: Floats) -> Bools:
        """For each stratum, whether some never have the event. ``shapes`` is (strata, shapes)."""
        return np.zeros(self.n_strata, dtype=bool)

    def contains(self, other: "Distribution") -> bool:
        return other.name == self.name or other.name in self.special_cases


class Accelerated(Distribution):
    """The log time is the location plus the scale times an error. The shape is the log of the scale."""

    accelerated = True
    names: tuple[str, ...] = ("Log(scale)",)
    _log_hazard: Callable[[Jet], Jet]  # of the error
    _log_density: Callable[[Jet], Jet]

    def __init__(self, times: list[Floats], df: int | None) -> None:
        super().__init__(times, df)
        self.location_unit = self.log_spread if self.names else 1.0

    @staticmethod
    def _error(at: TimeBasis, location: Smooth, shapes: Smooth) -> Smooth:
        per_scale = np.exp(-shapes.value)
        error = (at.log_time - location.value) * per_scale
        return chain(error, [location, shapes], [-per_scale, -error], {(0, 1): per_scale, (1, 1): error})

    def log_hazard(self, at: TimeBasis, location: Smooth, shapes: Smooth) -> Smooth:
        return through(type(self)._log_hazard, self._error(at, location, shapes))

    def log_density(self, at: TimeBasis, location: Smooth, shapes: Smooth, slopes: Smooth) -> Smooth:
        error = self._error(at, location, shapes)
        return through(lambda z, s: type(self)._log_density(z) - s - at.log_time, error, shapes)

    @staticmethod
    @abstractmethod
    def log_mean(scale: Floats) -> tuple[Floats, Floats]:
        """The log of the mean time at a location of 0, and its derivative in the log of the scale."""

    def start(self, residuals: Floats) -> Floats:
        # No row may start so far out that Newton's method would creep back.
        return np.full(len(self.names), np.log(max(residuals.std(), residuals.max() / 4, 1e-3 * self.log_spread)))


class Weibull(Accelerated):
    name = "weibull"
    title = "Weibull"
    special_cases = ("exponential",)

    @staticmethod
    def _log_hazard(z: Jet) -> Jet:
        return z

    @staticmethod
    def _log_density(z: Jet) -> Jet:
        return z - exp(z)

    @staticmethod
    def log_mean(scale: Floats) -> tuple[Floats, Floats]:
        return special.gammaln(1 + scale), scale * special.digamma(1 + scale)


class Exponential(Weibull):
    name = title = "exponential"
    has_density_at_zero = True
    names = ()


class LogLogistic(Accelerated):
    name = "loglogistic"
    title = "log-logistic"

    @staticmethod
    def _log_hazard(z: Jet) -> Jet:
        return where(z.value < -40, z, log(log1pexp(z)))

    @staticmethod
    def _log_density(z: Jet) -> Jet:
        return z - 2 * log1pexp(z)

    @staticmethod
    def log_mean(scale: Floats) -> tuple[Floats, Floats]:
        angle = np.pi * np.where(scale < 1, scale, np.nan)
        return np.where(scale >= 1, np.inf, np.log(angle / np.sin(angle))), 1 - angle / np.tan(angle)


class LogNormal(Accelerated):
    name = "lognormal"
    title = "log-normal"

    @staticmethod
    def _log_hazard(z: Jet) -> Jet:
        x = z.value
        # Far to the left the hazard is the distribution function, and would underflow.
        value = np.where(x < -9, special.log_ndtr(x), np.log(-special.log_ndtr(-x)))
        log_rate = np.log(2 / np.pi) / 2 - np.where(
            x < -9, x * x / 2 + np.log(2), np.log(special.erfcx(x / np.sqrt(2)))
        )
        slope = np.exp(log_rate - value)
        return z.chain(value, lambda: (slope, slope * (np.exp(log_rate) - x - slope)))

    @staticmethod
    def _log_density(z: Jet) -> Jet:
        return z * z * -0.5 - np.log(2 * np.pi) / 2

    @staticmethod
    def log_mean(scale: Floats) -> tuple[Floats, Floats]:
        return scale**2 / 2, scale**2


class Gompertz(Distribution):
    """The hazard is exp(location + shape t)."""

    name = "gompertz"
    title = "Gompertz"
    has_density_at_zero = True
    special_cases = ("exponential",)
    names = ("shape",)

    def __init__(self, times: list[Floats], df: int | None) -> None:
        super().__init__(times, df)
        every = np.concatenate(times)
        self.shape_unit = 1 / (float(every.std()) or float(every.mean()))
        # Times far from 0, as ages are, need a steep hazard. A search from a flat one would have far to go.
        self._first = 1.0 if every.mean() * self.shape_unit > 3 else 0.0

    def basis(self, times: Floats, stratum: Ints) -> TimeBasis:
        scaled = times[None] * self.shape_unit
        return TimeBasis(np.log(times), by_stratum(scaled, stratum, self.n_strata), scaled[:0])

    def log_hazard(self, at: TimeBasis, location: Smooth, shapes: Smooth) -> Smooth:
        return through(lambda eta, x: eta + at.log_time + log_exprel(x), location, shapes)

    def log_density(self, at: TimeBasis, location: Smooth, shapes: Smooth, slopes: Smooth) -> Smooth:
        return through(lambda eta, x: eta + x - exp(eta + at.log_time + log_exprel(x)), location, shapes)

    def start(self, residuals: Floats) -> Floats:
        return np.array([self._first])

    def levels_off(self, shapes: Floats) -> Bools:
        return shapes[:, 0] < 0


class Spline(Distribution):
    """The log cumulative hazard is the location plus a rising function of the log time.

    Its slope is a quadratic B-spline with ``df`` coefficients, none negative, and is constant beyond the outer knots.
    The location is the log cumulative hazard at the first knot.
    """

    name = title = "spline"
    special_cases = ("exponential", "weibull")
    lower = 0.0

    def __init__(self, times: list[Floats], df: int | None) -> None:
        super().__init__(times, df)
        logs = [np.log(np.unique(in_stratum)) for in_stratum in times]
        most = min(map(len, logs)) - 1
        size = min(DEFAULT_DF, most) if df is None else df
        if not 0 < size <= most:
            raise FitError(
                f"A spline with df={max(size, 1)} needs more than that many distinct times of events or visits in each "
                f'margin and stratum, and one has {most + 1}. Lower df=, or with one time use dist="exponential".'
            )
        self._degree = min(size - 1, 2)
        self.shape_unit = 1 / self.log_spread
        # The outer knots stay inside the data, so that a stray time has no piece of its own.
        self.knots: Floats = np.array(
            [np.quantile(x, np.linspace(0.025, 0.975, size - self._degree + 1)) for x in logs]
        )
        self.names = tuple(f"slope{k + 1}" for k in range(size))

    def basis(self, times: Floats, stratum: Ints) -> TimeBasis:
        from scipy.interpolate import BSpline

        logs = np.log(times)
        size = len(self.names)
        shapes, slopes = np.zeros((2, size, len(times)))
        order = np.argsort(stratum, kind="stable")
        for knots, rows in zip(self.knots, np.split(order, np.bincount(stratum).cumsum()[:-1]), strict=False):
            if not len(rows):
                continue
            inside = np.clip(logs[rows], knots[0], knots[-1])
            spline = BSpline(np.pad(knots, self._degree, "edge"), np.eye(size) * self.shape_unit, self._degree)
            slope = spline(inside).T
            slopes[:, rows] = slope
            shapes[:, rows] = spline.antiderivative()(inside).T + slope * (logs[rows] - inside)
        return TimeBasis(logs, *(by_stratum(x, stratum, self.n_strata) for x in (shapes, slopes)))

    def log_hazard(self, at: TimeBasis, location: Smooth, shapes: Smooth) -> Smooth:
        return through(Jet.__add__, location, shapes)

    def log_density(self, at: TimeBasis, location: Smooth, shapes: Smooth, slopes: Smooth) -> Smooth:
        log_hazard = self.log_hazard(at, location, shapes)
        return through(lambda z, slope: z - exp(z) + log(slope) - at.log_time, log_hazard, slopes)

    def start(self, residuals: Floats) -> Floats:
        return np.full(len(self.names), min(1.0, 4 * self.log_spread / max(residuals.max(), 1e-9)))

    def levels_off(self, shapes: Floats) -> Bools:
        return shapes[:, -1] <= self.lower

    def contains(self, other: Distribution) -> bool:
        """Another spline also needs knots that are among these, which depends on the strata of the two."""
        if isinstance(other, Spline):
            return len(other.names) <= len(self.names)
        return super().contains(other)


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    x.name: x for x in (Exponential, Weibull, LogLogistic, LogNormal, Gompertz, Spline)
}
