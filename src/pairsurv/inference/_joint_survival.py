"""Predictions from any model of the joint survival: each type, with its error, from two functions."""

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataWarning, check_choice, check_level, check_numbers, warn
from pairsurv._progress import counted
from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.inference._intervals import LOG, SURVIVAL_SCALES, survival_columns
from pairsurv.inference._quantiles import check_probs, step_quantiles
from pairsurv.numerics._durations import in_unit
from pairsurv.numerics._roots import solve_increasing
from pairsurv.numerics._ties import TOLERANCE

TYPES = ("joint", "given_event", "given_survival", "given_between", "either", "crossratio")

Given: TypeAlias = tuple[ArrayLike, ArrayLike] | None

# A block of gradients has this many numbers, so memory is linear in the pairs for any number of points.
_BLOCK = 2_000_000
_CURVES = 32  # the most whose quantiles are found together

# "given_between" when the second event is terminal, so that only a first event which comes before it is seen.
_BEFORE_TERMINAL = "given_before_terminal"
_SLICES = 32  # of the interval, for the trapezoidal rule
_AFTER_DEATH = (
    "The first event is terminal, so a second time beyond t1 may be one that never comes. The data say nothing of it, "
    "and the family alone gives this result. To predict the terminal event from the other, put it second in Surv2."
)


@dataclass(frozen=True)
class Linear:
    """m values, and their gradient (m, q) in whatever the model's variance is a function of."""

    value: Floats
    gradient: Floats | None = None

    def __add__(self, other: "Linear") -> "Linear":
        if self.gradient is None or other.gradient is None:
            return Linear(self.value + other.value)
        return Linear(self.value + other.value, self.gradient + other.gradient)

    def __sub__(self, other: "Linear") -> "Linear":
        # What is left of two equal values is rounding noise, which must not become a divisor.
        value = np.where(np.abs(self.value - other.value) < 1e-13 * np.abs(self.value), 0.0, self.value - other.value)
        if self.gradient is None or other.gradient is None:
            return Linear(value)
        return Linear(value, self.gradient - other.gradient)

    def __truediv__(self, other: "Linear") -> "Linear":
        divisor = np.where(other.value > 0, other.value, np.nan)
        value = self.value / divisor
        if self.gradient is None or other.gradient is None:
            return Linear(value)
        return Linear(value, (self.gradient - value[:, None] * other.gradient) / divisor[:, None])


class Surface(Protocol):
    """A fitted model, for some subjects. In each method ``subject`` (m,) says whose each point is.

    A time may be minus infinity, which is how the margins are asked for.
    """

    @property
    def types(self) -> Sequence[str]:
        """Those of ``TYPES`` that the model defines."""

    @property
    def width(self) -> int:
        """The q of the gradients; 0 if the fit has no standard errors."""

    def evaluate(self, what: str, t1: Floats, t2: Floats, subject: Ints, gradient: bool) -> Linear:
        """``what`` is "joint", "given_event" or "crossratio". The other types follow from "joint"."""

    def variances(self, gradient: Floats) -> Floats: ...

    def df(self, gradient: Floats) -> Floats:
        """The degrees of freedom of ``variances``."""

    def follow_up(self) -> Floats:
        """(2, subjects): the last observed time of each member, among the rows that its margin rests on."""

    def second_times(self, subject: int) -> Floats | None:
        """The observed second times, in order, at which this subject's curves can step. None if they are smooth."""


def check_size(points: int) -> None:
    if points > _limits.PREDICTIONS:
        raise ArgumentError(
            f"That is {points:,} predictions; the limit is {_limits.PREDICTIONS:,}. Ask for fewer times or rows."
        )


def in_blocks(size: int, width: int, compute: Callable[[slice], Floats]) -> Floats:
    """``compute`` over consecutive slices of ``size`` points, each of which needs ``width`` numbers."""
    step = max(1, _BLOCK // max(width, 1))
    starts = counted(range(0, size, step), "predictions")
    return np.concatenate([compute(slice(i, i + step)) for i in starts] or [np.empty(0)], axis=-1)


def warn_past_follow_up(name: str, times: Floats, ends: Floats, estimate: Floats) -> None:
    """A curve that has reached 0 stays there, so that estimate is no extrapolation."""
    past = (times > ends * (1 + TOLERANCE)) & (estimate != 0) & ~np.isnan(estimate)
    if past.any():
        warn(
            f"{past.sum():,} result(s) have {name} past the end of follow-up, which is at {ends[past].min():.6g}. The "
            "data say nothing of later times: a curve only keeps its last value there, or follows its distribution, "
            "and the interval does not allow for that. Predict at times within follow-up.",
            DataWarning,
        )


def _evaluate(surface: Surface, type: str, points: Floats, subject: Ints, gradient: bool) -> Linear:
    t1, t2, until, after, since = points
    t1 = np.maximum(t1, since)
    unconditional = (np.maximum(after, since) == -np.inf).all()

    def at(first: Floats, second: Floats, what: str = "joint") -> Linear:
        return surface.evaluate(what, first, second, subject, gradient)

    def beyond(second: Floats) -> Linear:
        if type == "given_between":
            return at(t1, second) - _unless_infinite(at(until, second), until)
        return at(t1, second, "given_event" if type == "given_event" else "joint")

    def before_terminal(second: Floats) -> Linear:
        """The chance that the first event is in the interval, and that the second is after it and ``second`` too."""
        start = np.maximum(t1, 0.0)
        stop = np.where(until < np.inf, until, np.maximum(surface.follow_up()[0, subject], start))
        edges = [t1, *np.linspace(start, stop, _SLICES + 1)[1:]]
        total = None
        for low, high in pairwise(edges):
            # An event within a slice comes before about half of the terminal events in that slice.
            for alive_at in (np.maximum(second, low), np.maximum(second, high)):
                part = at(low, alive_at) - at(high, alive_at)
                total = part if total is None else total + part
        assert total is not None
        return total

    if type == _BEFORE_TERMINAL:
        return before_terminal(np.maximum(t2, after)) / before_terminal(after)
    if type == "crossratio":
        return at(t1, t2, type)
    if type in ("joint", "given_event") and unconditional:
        return beyond(t2)
    t2 = np.maximum(t2, after)
    if type == "either":
        return (at(t1, after) - (at(t1, t2) - at(since, t2))) / at(since, after)
    return beyond(t2) / (at(since, after) if type == "joint" else beyond(after))


def _unless_infinite(joint: Linear, until: Floats) -> Linear:
    """Nobody survives for ever, although a step curve can stay above 0."""
    finite = until < np.inf
    return Linear(joint.value * finite, None if joint.gradient is None else joint.gradient * finite[:, None])


def _with_errors(surface: Surface, type: str, points: Floats, subject: Ints) -> tuple[Floats, Floats, Floats]:
    """The estimates, their standard errors, and the degrees of freedom of those."""

    def variances(block: slice) -> Floats:
        # Only a margin with an infinite coefficient overflows. The fit has warned of that, and the error is NaN.
        with np.errstate(over="ignore", invalid="ignore"):
            gradient = _evaluate(surface, type, points[:, block], subject[block], True).gradient
            assert gradient is not None
            return np.array([surface.variances(gradient), surface.df(gradient)])

    estimate = _evaluate(surface, type, points, subject, False).value
    if not (surface.width and len(estimate)):
        return estimate, np.full(len(estimate), np.nan), np.full(len(estimate), np.inf)
    variance, df = in_blocks(len(estimate), surface.width, variances)
    return estimate, np.sqrt(variance), df


def _points(
    type: str,
    t1: ArrayLike,
    t2: ArrayLike,
    until: ArrayLike | None,
    after: ArrayLike | None,
    given: Given = None,
    *,
    frame: Frame | None = None,
) -> Floats:
    """Return the points (5, m): t1, t2, until, and the times that the second and the first member outlast.

    ``frame`` is that of the fit. Durations are converted into its units, and it may declare a terminal event.
    """
    since = None
    if given is not None:
        if after is not None or isinstance(given, str) or not isinstance(given, Sized) or len(given) != 2:
            raise ArgumentError("given is a pair (s1, s2), the times that the two members outlast. It replaces after=.")
        since, after = given
    if (until is None) == (type == "given_between"):
        raise ArgumentError('type="given_between" needs until=, and no other type takes it.')
    if after is not None and type == "crossratio":
        raise ArgumentError('after= and given= have no meaning for type="crossratio".')
    until = np.inf if until is None else until
    after = -np.inf if after is None else after
    named = {"t1": t1, "t2": t2, "until": until, "after": after, "given": -np.inf if since is None else since}
    units = {name: None if frame is None else frame.times[name in ("t2", "after")].unit for name in named}
    arrays = [check_numbers(name, in_unit(name, value, units[name])) for name, value in named.items()]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in zip(named, arrays, strict=True) if x.size != 1)
        raise ArgumentError(f"The times do not broadcast: {shapes}. For a grid, pass t1[:, None].") from None
    check_size(int(np.prod(shape)))
    points = np.array([array.ravel() for array in np.broadcast_arrays(*arrays)])
    if type == "given_between" and (points[2] <= points[0]).any():
        raise ArgumentError("until must be later than t1.")
    if type in ("given_event", "given_between") and (points[0] < points[4]).any():
        raise ArgumentError("The first event cannot come before the time that given= says it outlasts.")
    if type.startswith("given") and frame is not None and frame.terminal == 1:
        # Whatever is known of the first member at t1 was seen in a subject who was alive then.
        points[3] = np.maximum(points[3], np.maximum(points[0], points[4]))
    return points


def _table(columns: dict[str, Floats], subjects: pd.DataFrame, subject: Ints) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(columns), subjects.iloc[subject].reset_index(drop=True)], axis=1)


def _warn_if_undefined(undefined: int) -> None:
    if undefined:
        warn(
            f"{undefined:,} result(s) are NaN, because the fit gives no probability to what they condition on, "
            "or does not determine them.",
            DataWarning,
        )


def _warn_of_points(ends: Floats, points: Floats, estimate: Floats) -> None:
    t1, t2, until, after, since = points
    t1 = np.maximum(t1, since)
    closed = until < np.inf
    warn_past_follow_up("until" if closed.any() else "t1", np.where(closed, until, t1), ends[0], estimate)
    warn_past_follow_up("after" if (after > t2).any() else "t2", np.maximum(t2, after), ends[1], estimate)


def predict(
    surface: Surface,
    subjects: pd.DataFrame,
    t1: ArrayLike,
    t2: ArrayLike,
    type: str,
    level: float,
    until: ArrayLike | None,
    after: ArrayLike | None,
    quiet: bool = False,
    given: Given = None,
    frame: Frame | None = None,
) -> pd.DataFrame:
    """All points for each subject. ``subjects`` has a row for each, with any columns that identify it.

    ``quiet`` spares the warnings about points past follow-up and probabilities that had to be clipped.
    """
    check_choice("type", type, surface.types)
    check_level(level)
    points = _points(type, t1, t2, until, after, given, frame=frame)
    check_size(points.shape[1] * len(subjects))
    subject = np.repeat(np.arange(len(subjects)), points.shape[1])
    points = np.tile(points, len(subjects))
    terminal = None if frame is None else frame.terminal
    if type.startswith("given") and terminal == 0 and not quiet and (points[1] > points[0]).any():
        warn(_AFTER_DEATH, DataWarning)
    quantity = _BEFORE_TERMINAL if type == "given_between" and terminal == 1 else type
    estimate, se, df = _with_errors(surface, quantity, points, subject)
    if not quiet:
        _warn_of_points(surface.follow_up()[:, subject], points, estimate)
    _warn_if_undefined(int(np.isnan(estimate).sum()))
    if type == "crossratio":
        lower, upper = LOG.interval(estimate, se, level, df)
        values = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    else:
        outside = np.abs(estimate - 0.5) > 0.5 + 1e-6
        if outside.any() and not quiet:
            warn(
                f"{outside.sum():,} result(s) fell outside [0, 1], because the surface has negative mass. They are "
                "clipped and have no standard error. Condition on a wider range, or use a model.",
                DataWarning,
            )
        values = survival_columns(np.clip(estimate, 0, 1), np.where(outside, np.nan, se), level, "log-log", df)
    return _table({"t1": points[0], "t2": points[1], **values}, subjects, subject)


def quantile(
    surface: Surface,
    subjects: pd.DataFrame,
    probs: ArrayLike,
    t1: ArrayLike,
    level: float,
    after: ArrayLike | None,
    frame: Frame | None = None,
) -> pd.DataFrame:
    """Quantiles of T2 given T1 = t1, with Woodruff's interval: the curve, read at the limits of its own level."""
    check_level(level)
    wanted = check_probs(probs)
    conditions = _points("given_event", t1, 0.0, None, after, frame=frame)
    check_size(len(wanted) * conditions.shape[1] * len(subjects))
    if frame is not None and frame.terminal == 0:
        warn(_AFTER_DEATH, DataWarning)
    subject = np.repeat(np.arange(len(subjects)), conditions.shape[1])
    points = np.tile(conditions, len(subjects))
    steps = surface.second_times(0)
    of_curves = _smooth_quantiles if steps is None else _step_quantiles
    size = _CURVES if steps is None else min(1 + _BLOCK // (1 + len(steps)), _CURVES)
    found = [np.empty((3, 0))]
    undefined = 0
    for start in counted(range(0, len(subject), size), "quantiles"):
        block = slice(start, start + size)
        values, n_undefined = of_curves(surface, points[:, block], subject[block], wanted, level)
        found.append(values)
        undefined += n_undefined
    _warn_if_undefined(undefined)
    columns = {"t1": np.repeat(points[0], len(wanted)), "prob": np.tile(wanted, len(subject))}
    columns |= dict(zip(("estimate", "lower", "upper"), np.hstack(found), strict=True))
    whose = np.repeat(subject, len(wanted))
    warn_past_follow_up("t1", columns["t1"], surface.follow_up()[0, whose], columns["estimate"])
    warn_past_follow_up("a quantile", columns["estimate"], surface.follow_up()[1, whose], columns["estimate"])
    return _table(columns, subjects, whose)


def _step_quantiles(
    surface: Surface, conditions: Floats, subjects: Ints, probs: Floats, level: float
) -> tuple[Floats, int]:
    """Estimates and limits (3, curves x probs), and how many are of a curve that is undefined."""
    curves = []
    estimates = []
    read_at = []
    undefined = 0
    for condition, subject in zip(conditions.T, subjects, strict=True):
        times = surface.second_times(subject)
        assert times is not None
        points = np.repeat(condition[:, None], len(times), axis=1)
        points[1] = times
        curve = _evaluate(surface, "given_event", points, np.full(len(times), subject), False).value
        undefined += len(probs) * int(np.isnan(curve).all())
        estimate = step_quantiles(times, curve, probs)
        # The error is read where the curve has fallen to the level, or at its end if it never does.
        last = max(int((curve > 0).sum()) - 1, 0)
        read_at.append(points[:, np.minimum(np.searchsorted(times, estimate, side="right") - 1, last)])
        curves.append((times, curve))
        estimates.append(estimate)
    value, se, df = _with_errors(surface, "given_event", np.hstack(read_at), np.repeat(subjects, len(probs)))
    levels = np.tile(1 - probs, len(subjects))
    low, high = SURVIVAL_SCALES["log-log"].interval(levels, np.where(value < 1, se, np.nan), level, df)
    rows = [estimates]
    for limit in (high, low):
        shares = np.maximum(1 - limit, 1e-7).reshape(len(subjects), len(probs))
        rows.append([step_quantiles(*curve, share) for curve, share in zip(curves, shares, strict=True)])
    return np.reshape(rows, (3, -1)), undefined


def _smooth_quantiles(
    surface: Surface, conditions: Floats, subjects: Ints, probs: Floats, level: float
) -> tuple[Floats, int]:
    """As ``_step_quantiles``, by solving for all the times at once."""
    subject = np.repeat(subjects, len(probs))
    every = np.repeat(conditions, len(probs), axis=1)
    end = np.log(surface.follow_up()[1, subject])

    def points(times: Floats, rows: Ints) -> tuple[Floats, Ints]:
        chosen = every[:, rows]
        chosen[1] = times
        return chosen, subject[rows]

    def inverse(survival: Floats) -> Floats:
        def gap(log_time: Floats, rows: Ints) -> tuple[Floats, Floats]:
            times = np.exp(np.append(log_time, log_time + 1e-6))
            around = _evaluate(surface, "given_event", *points(times, np.tile(rows, 2)), False)
            here, later = np.split(around.value, 2)
            return survival[rows] - here, (here - later) * 1e6

        found = solve_increasing(gap, end - 1, end - 40, end + 20)
        return np.where((found < end + 19) & (survival > 0), np.exp(found), np.nan)

    levels = np.tile(1 - probs, len(subjects))
    estimate = inverse(levels)
    _, se, df = _with_errors(surface, "given_event", *points(np.nan_to_num(estimate), np.arange(len(subject))))
    low, high = SURVIVAL_SCALES["log-log"].interval(levels, np.where(np.isnan(estimate), np.nan, se), level, df)
    return np.array([estimate, inverse(high), inverse(low)]), 0
