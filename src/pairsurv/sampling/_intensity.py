"""Models for the rate of origins over calendar time, in k working parameters of order one."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats


class Intensity(ABC):
    """A rate of origins, which must be positive from ``first`` to ``last``. The window opens at ``reference``."""

    names: tuple[str, ...]
    n_nodes = 32  # of the Gauss-Legendre rule that integrates it
    bound = np.inf  # on the working parameters, whose start is 0
    can_vanish = True

    def __init__(self, first: float, last: float, reference: float) -> None:
        self.first = first
        self.last = last
        self.reference = reference
        self._half = (last - first) / 2

    def _standard(self, t: Floats | float) -> Floats:
        """Rescale calendar time so that it runs from -1 to 1."""
        return (np.asarray(t) - self.first) / self._half - 1

    @abstractmethod
    def derivatives(self, t: Floats, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The rate (m,), its gradient (k, m) and its Hessian (k, k, m)."""

    def rate(self, t: Floats, point: Floats) -> Floats:
        return self.derivatives(t, point)[0]

    @abstractmethod
    def reported(self, point: Floats) -> tuple[Floats, Floats]:
        """The user's parameters, and their Jacobian in the working ones."""


class ExponentialIntensity(Intensity):
    names = ("growth",)
    bound = 40.0  # up to here the quadrature is exact to rounding
    can_vanish = False

    def derivatives(self, t: Floats, point: Floats) -> tuple[Floats, Floats, Floats]:
        u = self._standard(t)
        rate = np.exp(point[0] * u)
        return rate, (rate * u)[None], (rate * u * u)[None, None]

    def reported(self, point: Floats) -> tuple[Floats, Floats]:
        return point / self._half, np.array([[1 / self._half]])


class Polynomial(Intensity):
    """A polynomial rate. Its mean over the range is 1, so the parameters that keep it positive are bounded."""

    n_nodes = 2

    def __init__(self, first: float, last: float, reference: float, degree: int) -> None:
        super().__init__(first, last, reference)
        self.names = ("slope", "curvature")[:degree]

    def derivatives(self, t: Floats, point: Floats) -> tuple[Floats, Floats, Floats]:
        u = self._standard(t)
        size = len(point)
        basis = np.array([u, u * u - 1 / 3])[:size]
        return 1 + point @ basis, basis, np.zeros((size, size, len(u)))

    def reported(self, point: Floats) -> tuple[Floats, Floats]:
        (level,), basis, _ = self.derivatives(np.array([self.reference]), point)
        u = float(self._standard(self.reference))
        size = len(point)
        taylor = np.array([[1 / self._half, 2 * u / self._half], [0, self._half**-2]])[:size, :size]
        relative = taylor @ point / level
        return relative, (taylor - np.outer(relative, basis)) / level


class Custom(Intensity):
    """A user's function, differentiated numerically."""

    _STEP = 1e-4

    def __init__(
        self,
        first: float,
        last: float,
        reference: float,
        function: Callable[[Floats, Floats], ArrayLike],
        initial: Floats,
    ) -> None:
        super().__init__(first, last, reference)
        self.names = tuple(f"theta{k + 1}" for k in range(len(initial)))
        self._function = function
        self._initial = initial
        self._scale = 1e-7 * np.maximum(np.abs(initial), 1e-3)
        grid = np.linspace(first, last, 257)
        zero = np.zeros(len(initial))
        rate = self.rate(grid, zero)
        if not ((rate > 0) & (rate < np.inf)).all():
            raise ArgumentError(f"At initial, intensity must be positive and finite from {first:.6g} to {last:.6g}.")
        # A unit of each working parameter changes the shape of the log rate by about 1.
        change = np.array([np.std(self.rate(grid, step) / rate) for step in np.eye(len(initial))])
        if not (change > 1e-14).all():
            raise ArgumentError(
                f"At initial, {self.names[int(np.argmin(np.nan_to_num(change)))]} does not change the shape of "
                "intensity. Its overall level cannot be estimated, so fix that; or start elsewhere."
            )
        self._scale = self._scale / change

    def rate(self, t: Floats, point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            rate = np.asarray(self._function(t.copy(), self.reported(point)[0]), dtype=float)
        if rate.shape != t.shape:
            raise ArgumentError("intensity(t, theta) must return one rate for each time in the array t.")
        return rate

    def derivatives(self, t: Floats, point: Floats) -> tuple[Floats, Floats, Floats]:
        steps = self._STEP * np.eye(len(point))
        rate = self.rate(t, point)
        up = np.array([self.rate(t, point + step) for step in steps])
        down = np.array([self.rate(t, point - step) for step in steps])
        second_difference = up + down - 2 * rate
        hessian = np.empty((len(point), *up.shape))
        for i, j in zip(*np.triu_indices(len(point)), strict=True):
            hessian[i, j] = second_difference[i]
            if i != j:
                both = sum(self.rate(t, point + sign * (steps[i] + steps[j])) for sign in (1, -1)) - 2 * rate
                hessian[i, j] = hessian[j, i] = (both - second_difference[i] - second_difference[j]) / 2
        return rate, (up - down) / (2 * self._STEP), hessian / self._STEP**2

    def reported(self, point: Floats) -> tuple[Floats, Floats]:
        return self._initial + self._scale * point, np.diag(self._scale)


def make_intensity(
    form: str | Callable[[Floats, Floats], ArrayLike], initial: ArrayLike | None, span: tuple[float, float, float]
) -> Intensity:
    if callable(form):
        return Custom(*span, form, np.array(initial, dtype=float))
    if form == "exponential":
        return ExponentialIntensity(*span)
    return Polynomial(*span, degree=("constant", "linear", "quadratic").index(form))
