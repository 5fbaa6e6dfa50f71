"""Newton's method for a log likelihood in many nuisance parameters, such as a hazard's jumps, and p others.

A point is the K nuisance parameters and then the p others. The information is ``[[A, B'], [B, D]]``, and A is known
only by its products. Eliminating A leaves the p by p information of the profile likelihood, on which bounds and
parameters that run away are judged as in ``_newton``.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.numerics._conjugate_gradients import Solution, blocks, solve
from pairsurv.numerics._newton import FLAT, MOVING, ascent

MAX_STEPS = 100
# The error after a step is about the step's square.
_LAST_STEP = 1e-5
_LONGEST_STEP = 5.0  # of a nuisance parameter
_HALVINGS = 25
# Seven halvings cut a step to a hundredth. A search that often needs so many has met a corner of the likelihood.
_SHORT_STEP_HALVINGS = 7
_MOST_SHORT_STEPS = 6
# Multiples of its diagonal that are added to A in turn, until it is positive definite.
_DAMPINGS = (0.0, *(4.0**k for k in range(-2, 12)))
# The likelihood may come from quadrature, whose rule changes from point to point.
_NOISE = 1e-6
# With this many nuisance parameters, a step is solved only roughly while the one before promised at least this gain.
# The search never ends on such a step.
_ROUGH_FROM_SIZE = 20_000
_ROUGH_FROM_GAIN = 1e-3


class Rows(Protocol):
    """A matrix that may be too large to hold. An array will do."""

    def __getitem__(self, rows: slice | Bools, /) -> Floats: ...


class Expansion(Protocol):
    """A log likelihood with its gradient and its information at one point."""

    value: float
    gradient: Floats  # (K + p,)
    diagonal: Floats  # (K,) positive, and close to the diagonal of A
    corner: Floats  # (p, p): D

    @property
    def border(self) -> Rows:
        """(p, K): B."""

    def multiplier(self) -> Callable[[Floats], Floats]:
        """A function that gives A times each row of an array (m, K). It may keep a workspace, for one thread."""


class Holding:
    """An ``Expansion`` whose ``held`` (K,) nuisance parameters cannot move, as their gradient is set to 0."""

    def __init__(self, at: Expansion, held: Bools) -> None:
        self._at = at
        self._held = held
        self.value = at.value
        self.gradient = at.gradient * np.append(~held, np.ones(len(at.corner)))
        self.diagonal = at.diagonal
        self.border = at.border[:] * ~held
        self.corner = at.corner

    def multiplier(self) -> Callable[[Floats], Floats]:
        """The product is right for vectors that are 0 in the held parameters, as all vectors of a solve are."""
        product = self._at.multiplier()

        def multiply(vectors: Floats) -> Floats:
            out = product(vectors)
            out[:, self._held] = 0.0
            return out

        return multiply


@dataclass(frozen=True)
class Elimination:
    """The result of eliminating the K nuisance parameters from the information."""

    solved: Floats  # (m, K): the inverse of A times each of the vectors asked for
    response: Floats  # (p, K): the same for the rows of B
    profile: Floats  # (p, p): the information of the profile likelihood
    iterations: int


def eliminate(at: Expansion, vectors: Floats, damping: float = 0.0, rough: bool = False) -> Elimination | None:
    """Solve with A for ``vectors`` (m, K) and for B. Return None if the damped A is not positive definite."""

    def solved(right: Floats) -> Solution | None:
        product = at.multiplier()
        damped = (lambda rows: product(rows) + damping * at.diagonal * rows) if damping else product
        return solve(damped, at.diagonal, right, rough)

    # With responses x and their residuals r, entry (i, j) of the profile is D_ij - x_i B_j - r_i x_j. The last term
    # makes the error of second order, so a flat direction shows as flat. For j <= i, neither B nor r need be held.
    profile = at.corner.copy()
    response = np.empty((len(profile), len(at.diagonal)))
    parts = blocks(*response.shape)
    iterations = 0
    for block in parts:
        found = solved(at.border[block])
        if found is None:
            return None
        response[block] = found.values
        profile[block, : block.stop] -= found.residuals @ response[: block.stop].T
        iterations = max(iterations, found.iterations)
        del found
    for block in parts:
        profile[block.start :, block] -= response[block.start :] @ at.border[block].T
    found = solved(vectors)
    if found is None:
        return None
    profile = np.tril(profile) + np.tril(profile, -1).T
    return Elimination(found.values, response, profile, max(iterations, found.iterations))


@dataclass
class Search:
    """Where the search ended, and how it went."""

    point: Floats
    no_maximum: Bools  # (p,) parameters that have no interior maximum, or did not reach it
    failure: str = ""  # why it stopped before the likelihood had stopped rising
    value: float = -np.inf
    steps: int = 0
    shortened: int = 0  # steps that were damped or halved
    inner_iterations: int = 0  # the most that one solve took
    gain: float = np.nan  # what the last step promised to add to the log likelihood
    last_step: Floats = field(default_factory=lambda: np.zeros(0))  # (p,)


def maximise(
    objective: Callable[[Floats], Expansion | None],
    start: Floats,
    *,
    lower: Floats,
    upper: Floats,
    longest_step: Floats,
    fixed: Bools,
) -> Search:
    """Maximise from ``start``. ``objective`` is None where the likelihood is zero, and the weights are of mean one.

    The keywords are (p,). The nuisance parameters are logs, and unbounded.
    """
    size = len(start) - len(fixed)

    def moved(point: Floats, step: Floats) -> Floats:
        end = point + step
        end[size:] = np.clip(end[size:], lower, upper)
        return end

    search = Search(start, ~fixed)
    current = objective(start)
    if current is None:
        search.failure = "the likelihood is zero at the start"
        return search
    short_steps = 0
    rise = np.inf
    while search.steps < MAX_STEPS:
        search.steps += 1
        point = search.point
        gradient = current.gradient
        search.value = current.value
        rough = size > _ROUGH_FROM_SIZE and not search.gain < _ROUGH_FROM_GAIN
        for damping in _DAMPINGS:
            parts = eliminate(current, gradient[None, :size], damping, rough)
            if parts is not None:
                break
        else:
            search.failure = "the information of the baseline hazards is singular"
            return search
        slope = gradient[size:] - parts.response @ gradient[:size]
        held = ((point[size:] <= lower) & (slope <= 0)) | ((point[size:] >= upper) & (slope >= 0))
        finite, degenerate = ascent(slope, -parts.profile, held | fixed)
        step = np.append(parts.solved[0] - finite @ parts.response, finite)
        search.gain = float(gradient @ step) / 2
        search.last_step = finite
        search.inner_iterations = max(search.inner_iterations, parts.iterations)
        small = np.abs(step).max() < _LAST_STEP
        moving = np.abs(finite) > MOVING
        flat = 2 * search.gain < FLAT or (search.gain < _NOISE and rise < FLAT)
        if not (damping or rough) and (small or (flat and (moving | degenerate).any())):
            search.no_maximum = (held | degenerate | moving) & ~fixed
            if small and not degenerate.any():
                search.point = moved(point, step)
                search.value = search.value + search.gain
            return search
        # The p parameters are cut to their bounds first, so that the nuisance parameters follow the step really taken.
        cut = _within(finite, slope, parts.profile, held | fixed, lower - point[size:], upper - point[size:])
        finite = cut if slope @ cut > 0 else finite
        finite = finite / max(1.0, np.abs(finite / longest_step).max())
        own = _for_logs(parts.solved[0], gradient[:size]) if rough else parts.solved[0]
        step = np.append(own - finite @ parts.response, finite)
        step /= max(1.0, np.abs(step[:size]).max(initial=0.0) / _LONGEST_STEP)
        del parts, own, gradient  # or a large sample would hold two steps' arrays at once
        least = search.value - min(_NOISE, 1e3 * search.gain) - 1e-12 * abs(search.value)
        for halvings in range(_HALVINGS):
            trial = moved(point, step / 2**halvings)
            current = None  # frees its arrays before the next are made
            current = objective(trial)
            if current is not None and current.value >= least:
                break
        else:
            search.failure = "no step raises the likelihood, although it is not level"
            return search
        del step
        rise = current.value - search.value
        search.point = trial
        search.value = current.value
        if damping or halvings:
            search.shortened += 1
        if halvings >= _SHORT_STEP_HALVINGS:
            short_steps += 1
        if short_steps >= _MOST_SHORT_STEPS:
            search.failure = "the search met a corner of the likelihood"
            return search
    search.failure = f"the likelihood was still changing after {MAX_STEPS} steps"
    return search


def _for_logs(step: Floats, gradient: Floats) -> Floats:
    """Newton's step for the log of a rate, made exact for a Poisson likelihood.

    As it is, a long step upwards overshoots, and a few such parameters would keep the whole search going.
    """
    exact = np.log1p(np.maximum(step, -0.5)) + np.minimum(step + 0.5, 0.0)  # and straight on, where it would be -inf
    return exact if gradient @ exact > 0 else step


def _within(step: Floats, slope: Floats, information: Floats, stuck: Bools, down: Floats, up: Floats) -> Floats:
    """Keep ``step`` (p,) between ``down`` and ``up``.

    The parameter that would cross its bound first stops there, and the step of the others is solved again.
    """
    stuck = stuck.copy()
    pinned = np.zeros(len(step))
    while True:
        crossing = np.flatnonzero(~stuck & ((step < down) | (step > up)))
        if not len(crossing):
            return step
        clipped = np.clip(step, down, up)
        first = crossing[np.argmin(clipped[crossing] / step[crossing])]
        stuck[first] = True
        pinned[first] = clipped[first]
        step = pinned + ascent(slope - information @ pinned, -information, stuck)[0]
