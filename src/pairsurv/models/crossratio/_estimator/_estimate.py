"""The direct, sequential and joint estimators of the piecewise cross-ratio, and their influence.

There are n pairs and K strips.

Each method solves K equations sum_i w_i psi_i = 0, where w_i is the weight of pair i and psi_i is its vector of scores.
Let J be the matrix of derivatives of these equations with respect to the cross-ratios. Let m_i be the change in the
equations that pair i causes through its effect on the two fitted margins. The influence of the pair on the estimates is

    U_i = -J^(-1) (psi_i + m_i),

and the variance is formed from the squares of these. For the sequential method J is triangular, and its entries off the
diagonal pass the uncertainty of the early strips on to the later ones. Both J and all the m_i come from one pass over
the strips, from the last to the first.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._model import StepModel
from pairsurv.margins._steps import Pull, StepMargin
from pairsurv.models.crossratio._estimator._likelihood import Equations, Linearised, Strip, StripData, carried, profile
from pairsurv.models.crossratio._estimator._rows import StripRows, by_strip
from pairsurv.numerics._linalg import inverse
from pairsurv.numerics._newton import Derivatives, maximise
from pairsurv.numerics._segments import totals
from pairsurv.numerics._threads import for_each, in_parallel, spans

Result = TypeVar("Result")

METHODS = ("sequential", "direct", "joint")

# The search is on the log scale. Its steps are short, since below 0.5 the likelihood can be unbounded at the
# edge of its support, and a long step could land there past a proper maximum.
SEARCH: dict[str, Any] = {"lower": np.log(1e-4), "upper": np.log(1e4), "longest_step": 1.0}

# Pairs at a time, so that their many temporaries stay in the cache.
_BLOCK = 12_000
# Equations whose gradients are held at one time.
_EQUATIONS = 8
# In a large sample, the search starts from the maximum of every eighth block.
_SAMPLED = 8


def edge_slots(margin: StepMargin | StepModel, breaks: Floats) -> Ints:
    """Return the slots (K, strata) just before each strip's left edge."""
    n_strata = len(margin.risk_sets.strata.bounds) - 1
    edges, strata = np.meshgrid(np.append(-np.inf, breaks), np.arange(n_strata), indexing="ij")
    return margin.risk_sets.locate(edges.ravel(), strata.ravel(), before=True).reshape(edges.shape)


class StripProblem:
    """All of a fit that does not depend on the weights.

    ``last_strip`` (n,) is the strip in which each first time lies, and ``events`` (2, n) are the two statuses.
    """

    def __init__(self, models: Sequence[StepModel], breaks: Floats, labels: Sequence[str], method: str) -> None:
        self.models = models
        self.breaks = breaks
        self.labels = labels
        self.method = method
        sets = models[0].risk_sets
        self.last_strip: np.ndarray = np.searchsorted(breaks, sets.times, side="right").astype(np.int8)[sets.exit]
        self.events: Bools = np.array([model.risk_sets.event for model in models])
        self.edges = edge_slots(models[0], breaks)

    def stratum(self, rows: Ints) -> Ints:
        """Return the stratum of these rows in the first margin."""
        return self.models[0].covariates.stratum[rows] if self.edges.shape[1] > 1 else np.broadcast_to(0, rows.shape)

    def counts(self, weights: Floats) -> Floats:
        """Count (4, K) in each strip the pairs that reach it, their first and second events, and double events."""
        first, second = self.events.view(np.int8)
        kind = 4 * self.last_strip.astype(np.intp) + (first + 2 * second)
        neither, first, second, both = totals(kind, weights, 4 * len(self.labels)).reshape(-1, 4).T
        ending = np.array([neither + first + second + both, first + both, second + both, both])
        ending[[0, 2]] = ending[[0, 2], ::-1].cumsum(axis=1)[:, ::-1]
        return ending


class StripEstimate:
    """The cross-ratios ``theta``, given the fitted ``margins``. ``weights`` (n,) may hold zeros."""

    def __init__(
        self, problem: StripProblem, margins: Sequence[StepMargin], weights: Floats, start: Floats | None = None
    ) -> None:
        self.problem = problem
        self.margins = margins
        self.weights = weights
        _, first_events, second_events, double_events = problem.counts(weights)
        for label, first, second in zip(problem.labels, first_events, second_events, strict=True):
            if not (first and second):
                missing = "second event among the pairs that reach it" if first else "first event"
                raise FitError(f"The strip {label} has no {missing}.")

        # The direct method estimates the second margin afresh among the pairs that reach each strip.
        self.second_margins = [margins[1]]
        if problem.method == "direct":
            reaching = (weights * (problem.last_strip >= k) for k in range(1, len(problem.labels)))
            self.second_margins += [KaplanMeier(margins[1].risk_sets, w) for w in reaching]

        self._first, *self._seconds = in_parallel(
            lambda margin: margin.hazard_intervals().start, [margins[0], *self.second_margins]
        )
        blocks = list(self._for_blocks(lambda rows: rows))
        self.theta, self.no_maximum = self._fit_in_turn(
            blocks, np.ones(len(problem.labels)) if start is None else start
        )
        if problem.method == "joint":
            found = maximise(partial(self._joint_objective, blocks), np.log(self.theta), **SEARCH)
            self.theta = np.exp(found.point)
            self.no_maximum = found.no_maximum
        self.no_maximum |= double_events == 0

    def _for_blocks(self, work: Callable[[StripRows], Result]) -> Iterator[Result]:
        """Do ``work`` on the pairs of positive weight, a block at a time."""
        problem = self.problem
        margin = self.margins[0]
        unit = self.weights.mean()
        hazard = self._first
        risk = margin.risks()
        edges = margin.baseline(problem.edges)

        def on_block(span: slice) -> Result:
            present = span.start + np.flatnonzero(self.weights[span] > 0)
            index, reaching = by_strip(present, problem.last_strip, len(problem.labels))
            events = problem.events.take(index, axis=1)
            weights = self.weights[index] / unit
            stratum = problem.stratum(index)
            return work(StripRows(index, reaching, events, weights, hazard[index], risk[index], stratum, edges))

        return in_parallel(on_block, spans(len(hazard), _BLOCK))

    def _afresh(self, k: int, rows: StripRows) -> Floats | None:
        """Return strip k's ``second``, or None if it is carried on from the strip before."""
        if k >= len(self.second_margins):
            return None
        return self._seconds[k][rows.index[: rows.reaching[k]]]

    def _fit_in_turn(self, blocks: Sequence[StripRows], start: Floats) -> tuple[Floats, Bools]:
        theta = np.empty(len(start))
        no_maximum = np.empty(len(start), dtype=bool)
        seconds = [np.empty(0)] * len(blocks)
        for k, label in enumerate(self.problem.labels):
            parts = []
            for rows, second in zip(blocks, seconds, strict=True):
                fresh = self._afresh(k, rows)
                parts.append((rows.strip(k), second if fresh is None else fresh))
            # From 1 up, every pair is inside the copula's support.
            point = np.log(np.maximum(start[k : k + 1], 1.0))
            if len(parts) >= _SAMPLED:
                rough = maximise(partial(_strip_objective, parts[::_SAMPLED]), point, **SEARCH)
                point = point if rough.no_maximum[0] else np.maximum(rough.point, 0.0)
            found = maximise(partial(_strip_objective, parts), point, **SEARCH)
            theta[k] = np.exp(found.point[0])
            no_maximum[k] = found.no_maximum[0]
            onward = list(in_parallel(partial(_carried, theta[k : k + 1]), parts))
            if not all(feasible for _, feasible in onward):
                raise FitError(f"The likelihood of the strip {label} has no maximum.")
            seconds = [second for second, _ in onward]
            del parts
        return theta, no_maximum

    def _strips(self, rows: StripRows, theta: Floats, joint: bool) -> list[Strip] | None:
        strips: list[Strip] = []
        for k, strip_theta in enumerate(theta):
            second = self._afresh(k, rows)
            strips.append(Strip(rows.strip(k, joint), strips[-1].carried() if second is None else second, strip_theta))
            if not strips[-1].feasible:
                return None
        return strips

    def _joint_objective(self, blocks: Sequence[StripRows], log_theta: Floats) -> Derivatives | None:
        theta = np.exp(log_theta)

        def of_block(rows: StripRows) -> Derivatives | None:
            strips = self._strips(rows, theta, joint=True)
            if strips is None:
                return None
            equations = Equations(strips, "joint")
            return (
                sum(strip.log_likelihood() for strip in strips),
                np.array([strip.data.weights @ strip.d_theta() for strip in strips]),
                np.array([equations.linearise(k).in_theta for k in range(len(theta))]),
            )

        value = 0.0
        score = np.zeros(len(log_theta))
        slope = np.zeros((len(log_theta),) * 2)
        for derivatives in in_parallel(of_block, blocks):
            if derivatives is None:
                return None
            value += derivatives[0]
            score += derivatives[1]
            slope += derivatives[2]
        return value, theta * score, np.outer(theta, theta) * slope + np.diag(theta * score)

    @cached_property
    def influence(self) -> Floats:
        """The influence (K, n). A cross-ratio with no maximum has NaN, and counts as known in that of the others."""
        size = len(self.theta)
        n = len(self.weights)
        step = _EQUATIONS
        slope = np.zeros((size, size))
        total = []
        for start in range(0, size, step):
            total += self._equations(range(size)[start : start + step], slope[start : start + step])
        influence = np.array(total)
        has_maximum = ~self.no_maximum
        del total
        solver = -inverse(slope[np.ix_(has_maximum, has_maximum)])
        for span in spans(n, _BLOCK):
            influence[has_maximum, span] = solver @ influence[has_maximum, span]
        influence[~has_maximum] = np.nan
        return influence

    def _parts(self, wanted: range, unit: float, rows: StripRows) -> list["_Part"]:
        """One block's share in each of these equations. ``unit`` is the mean weight."""
        strips = self._strips(rows, self.theta, self.problem.method == "joint")
        assert strips is not None
        equations = Equations(strips, self.problem.method)
        matrix = self.margins[0].covariates(rows.index)
        parts = []
        for k in wanted:
            linear = equations.linearise(k)
            in_exit, in_edges, in_beta = _through_first(rows, matrix, linear)
            in_second = linear.in_second[k if len(self.second_margins) > 1 else 0]
            index = rows.index[: rows.reaching[k]]
            score = strips[k].d_theta() / unit
            parts.append(_Part(index, score, in_exit, in_second, in_edges, in_beta, linear.in_theta))
        return parts

    def _equations(self, wanted: range, slope: Floats) -> list[Floats]:
        """The derivative (n,) of each of these equations in the weights. That in ``theta`` is added to ``slope``."""
        problem = self.problem
        by_block = self._for_blocks(partial(self._parts, wanted, self.weights.mean()))
        parts = [list(block_parts) for block_parts in zip(*by_block, strict=True)]
        slope += [np.sum([part.in_theta for part in block_parts], axis=0) for block_parts in parts]

        def whole(block_parts: Sequence[_Part], name: str) -> Floats:
            out = np.zeros(len(self.weights))
            for part in block_parts:
                out[part.rows] = getattr(part, name)
            return out

        def through_first(block_parts: list[_Part]) -> Floats:
            in_edges = np.sum([part.in_edges for part in block_parts], axis=0)
            in_beta = np.sum([part.in_beta for part in block_parts], axis=0)
            also = Pull(problem.edges.ravel(), in_edges.reshape(1, -1), in_beta[None])
            row = through(whole(block_parts, "in_exit")[None], also)[0] + whole(block_parts, "score")
            block_parts[:] = [part._replace(score=None, in_exit=None) for part in block_parts]
            return row

        def add_second(place: int) -> None:
            strip = wanted[place]
            gradient = whole(parts[place], "in_second")[None]
            parts[place].clear()
            if strip and len(self.second_margins) > 1:
                share = self.second_margins[strip].through_intervals()(gradient, None)[0]
                total[place] += share * (problem.last_strip >= strip)
            else:
                total[place] += through(gradient, None)[0]

        # One margin at a time, and each array goes as soon as it is used.
        through = self.margins[0].through_intervals()
        total = list(in_parallel(through_first, parts))
        through = self.second_margins[0].through_intervals()
        for_each(add_second, range(len(wanted)))
        return total

    def _in_strip(self, k: int, rows: StripRows) -> tuple[Floats, Bools, Ints]:
        """The hazards and events (2, m) and the rows of a block's pairs that reach strip k."""
        second = np.empty(0)
        for j in range(k + 1):
            data = rows.strip(j)
            fresh = self._afresh(j, rows)
            second = second if fresh is None else fresh
            if j < k:
                second = carried(data, second, self.theta[j : j + 1])[0]
        events = np.array([data.first_event, data.second_event]) > 0
        return np.array([data.first, second]), events, rows.index[: len(second)]

    def negative_strips(self) -> Iterator[tuple[int, Floats, Bools, Ints]]:
        """Yield each strip whose maximum is below 1, with the hazards and events (2, m) and the rows of its pairs."""
        for k in np.flatnonzero((self.theta < 1) & ~self.no_maximum).tolist():
            by_block = self._for_blocks(partial(self._in_strip, k))
            hazards, events, index = (np.concatenate(x, axis=-1) for x in zip(*by_block, strict=True))
            yield k, hazards, events, index


class _Part(NamedTuple):
    """One block's share in the derivatives of one equation.

    The first four arrays have a value for each pair that reaches the equation's strip. The others are sums.
    """

    rows: Ints
    score: Floats | None
    in_exit: Floats | None  # the derivative in the first margin's hazard at a pair's first time
    in_second: Floats
    in_edges: Floats  # (K, strata): in the first margin's baseline at the edges
    in_beta: Floats  # in its coefficients, through the hazards at the edges
    in_theta: Floats  # (K,): in the cross-ratios


def _through_first(rows: StripRows, matrix: Floats, linear: Linearised) -> tuple[Floats, Floats, Floats]:
    """Turn the derivatives in each strip's ``first`` into the ``in_exit``, ``in_edges`` and ``in_beta`` of ``_Part``.

    ``first`` is the hazard at a pair's first time or at the strip's right edge, less that at its left edge.
    """
    in_hazard = linear.in_first[0].copy()
    n_strata = rows.edges.shape[-1]
    in_edges = np.zeros(rows.edges.shape)
    in_log_risk = np.zeros(len(in_hazard))
    for k, earlier in enumerate(linear.in_first, start=1):
        size = min(rows.reaching[k], len(in_hazard))
        if not size:
            break
        in_hazard[:size] = linear.in_first[k] if k < len(linear.in_first) else 0.0
        at_edge = earlier[:size] - in_hazard[:size]
        in_log_risk[:size] += at_edge * rows.edge(k)[:size]
        if n_strata == 1:
            in_edges[k] = at_edge @ rows.risk[:size]
        else:
            in_edges[k] = totals(rows.stratum[:size], at_edge * rows.risk[:size], n_strata)
    return in_hazard, in_edges, matrix[:, : len(in_hazard)] @ in_log_risk


def _carried(theta: Floats, part: tuple[StripData, Floats]) -> tuple[Floats, Bools]:
    return carried(*part, theta)


def _strip_objective(parts: Sequence[tuple[StripData, Floats]], log_theta: Floats) -> Derivatives | None:
    theta = np.exp(log_theta)
    value, gradient, hessian = sum(in_parallel(lambda part: profile(*part, theta), parts), np.zeros(3))
    return (value, np.array([gradient]), np.array([[hessian]])) if np.isfinite(value) else None
