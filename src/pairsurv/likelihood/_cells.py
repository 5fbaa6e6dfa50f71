"""The log of a copula's mass on each pair's rectangle, with its derivatives.

Along an event's side the mass is a difference between the two ends, which is exact but cancels when the side is short,
or an integral of the derivative. Along an exact side it is that derivative, in the survival. Each is a weighted sum
over nodes, so one routine serves any mix of them.

Derivatives are in 4 + r variables: the logs of each member's start and width, and the copula's r parameters.

When a side of the rectangle is short, the four terms nearly cancel, and rounding error would swamp the result. Along
such a side, the probability is therefore computed as a Gauss-Legendre integral. The tests hold log L to within 1e-6 of
high-precision arithmetic, for sides from 1e-6 to 2 on the scale of the cumulative hazard.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from pairsurv._types import Bools, Floats, Ints
from pairsurv.families._derivatives import NAMES, select
from pairsurv.families._family import Family
from pairsurv.numerics._jet import Jet
from pairsurv.observations._hazard_intervals import HazardIntervals

_CENSORED, _HALFWAY, _ENDS, _POINT, _MIDPOINT, _SHORT, _FINE, _FINEST, _GRADED = range(9)


def _rules() -> list[tuple[Floats, Floats]]:
    """The nodes, as shares of the width, and the weights of each rule above."""
    gauss = [special.roots_sh_legendre(size) for size in (1, 2, 6, 24)]
    # Near a hazard of 0 a density can go as any power, so the graded rule has panels that shrink towards the start.
    edges = [0.0, *4.0 ** np.arange(-12, 1)]
    shapes = [special.roots_sh_legendre(8)] * 12 + gauss[-1:]
    panels = zip(edges, np.diff(edges), shapes, strict=False)
    graded = np.hstack([(low + length * nodes, length * weights) for low, length, (nodes, weights) in panels])
    ends = [(np.array([0.0, 1.0]), np.array(weights)) for weights in ([0.5, 0.5], [1.0, -1.0])]
    start = np.zeros(1), np.ones(1)
    return [start, *ends, start, *gauss, (graded[0], graded[1])]


_RULES = _rules()
_SIZE = np.array([len(nodes) for nodes, _ in _RULES])

# The widest side, in units of the distance over which the density changes, that each rule integrates to about 1e-8.
_WIDEST = np.array([np.inf, np.inf, np.inf, np.inf, 3e-4, 0.02, 0.3, np.inf, np.inf])
# A rule is kept unless the density proves this many times steeper than was foreseen.
_SURPRISE = 5.0
# A difference smaller than this share of its terms has lost too many digits.
_CANCELLED = 1e-8
_BLOCK = 16_384  # nodes at a time


@dataclass(frozen=True)
class LogMass:
    """The log mass of each of n pairs, with its derivatives in the 4 + r variables."""

    value: Floats  # (n,): minus infinity where there is no mass
    gradient: Floats  # (4 + r, n)
    hessian: Floats  # (4 + r, 4 + r, n)


def log_mass(family: Family, hazard_intervals: HazardIntervals, theta: tuple[Floats, ...]) -> LogMass:
    """``hazard_intervals`` are (2, n), and each parameter is one number or (n,)."""
    start = hazard_intervals.start
    size = hazard_intervals.start.shape[1]
    n_variables = 4 + len(theta)
    width = np.zeros(start.shape) if hazard_intervals.width is None else hazard_intervals.width
    exact = hazard_intervals.event if hazard_intervals.width is None else hazard_intervals.exact
    # The rule of each side that needs no choice of one.
    others = np.full(start.shape, _CENSORED, dtype=np.int8)
    if hazard_intervals.halfway is not None:
        others = np.where(hazard_intervals.halfway, _HALFWAY, _CENSORED)
    ranged = hazard_intervals.event if exact is None else hazard_intervals.event & ~exact
    others[hazard_intervals.event & ~ranged] = _POINT
    pairs = np.arange(size)
    parts = []

    def evaluate(rules: Ints) -> Ints:
        """Adds the pairs to ``parts``, and returns those for which the rules did not do."""
        rules = np.where(ranged.take(pairs, axis=1), rules, others.take(pairs, axis=1))
        doubtful = [pairs[:0]]
        for block in _blocks(pairs, rules):
            groups = [
                _Group(rows, shared, start.take(rows, axis=1), width.take(rows, axis=1)) for rows, shared in block
            ]
            for group, jet in zip(groups, _at_nodes(family, groups, theta), strict=True):
                table, in_doubt = group.sum(jet)
                parts.append((group.rows, table))
                doubtful.append(group.rows[in_doubt])
        return np.concatenate(doubtful)

    with np.errstate(all="ignore"):
        span = width * _strength(family, theta) / np.minimum(start, 1.0)
        pairs = evaluate(
            np.where(span < _WIDEST[_MIDPOINT], _MIDPOINT, np.where(span < _WIDEST[_SHORT], _SHORT, _ENDS))
        )
        if len(pairs):  # steep, as at the edge of the copula's support, where differences are exact
            pairs = evaluate(np.array(_ENDS))
        if len(pairs):  # far from the copula's ridge, where the density is tiny but smooth
            fine = np.where(span[:, pairs] < _WIDEST[_FINE], _FINE, _FINEST)
            evaluate(np.where(start[:, pairs] > width[:, pairs], fine, _GRADED))
    position = np.empty(size, dtype=np.intp)
    done = 0
    for rows, _ in parts:  # a later try replaces an earlier one
        position[rows] = np.arange(done, done + len(rows))
        done += len(rows)
    table = np.concatenate([table for _, table in parts], axis=1).take(position, axis=1)
    return LogMass(table[0], table[1 : 1 + n_variables], table[1 + n_variables + _symmetric(n_variables)])


@cache
def _symmetric(size: int) -> Ints:
    """For each element of a symmetric matrix, its index in the flattened upper triangle."""
    upper = np.triu_indices(size)
    places = np.empty((size, size), dtype=np.intp)
    places[upper] = places[upper[::-1]] = np.arange(len(upper[0]))
    return places


def _strength(family: Family, theta: tuple[Floats, ...]) -> Floats:
    """About one over the width of the density's ridge. Only the first parameter varies between pairs."""
    first = theta[0]
    grid = np.linspace(first.min(), first.max(), 9) if first.ndim else first[None]
    return 1 / (1 - np.abs(np.interp(first, grid, family.tau((grid, *(x.flat[0] for x in theta[1:]))))))


def _blocks(pairs: Ints, rules: Ints) -> Iterator[list[tuple[Ints, tuple[int, int]]]]:
    """The pairs, in groups that share their two rules; and the groups, in blocks of about ``_BLOCK`` nodes."""
    kind = (rules[0] * len(_RULES) + rules[1]).astype(np.int8)
    ordered = pairs[np.argsort(kind, kind="stable")]
    counts = np.bincount(kind)
    block = []
    held = 0
    for code in np.flatnonzero(counts).tolist():
        one, other = divmod(code, len(_RULES))
        rows = ordered[: counts[code]]
        ordered = ordered[counts[code] :]
        nodes = _SIZE[one] * _SIZE[other]
        for piece in np.array_split(rows, min(len(rows) * nodes // _BLOCK + 1, len(rows))):
            block.append((piece, (one, other)))
            held += len(piece) * nodes
            if held > _BLOCK / 2:
                yield block
                block = []
                held = 0
    if block:
        yield block


@cache
def _grid(rules: tuple[int, int]) -> tuple[Floats, Floats]:
    """The nodes (2, k) and weights (k,) of the product of two rules."""
    first, first_weights = _RULES[rules[0]]
    second, second_weights = _RULES[rules[1]]
    nodes = np.array(np.meshgrid(first, second, indexing="ij")).reshape(2, -1)
    return nodes, np.outer(first_weights, second_weights).ravel()


@dataclass(frozen=True)
class _Group:
    """m pairs that share their rules. Arrays over the nodes are (k, m)."""

    rows: Ints
    rules: tuple[int, int]
    start: Floats
    width: Floats

    def points(self, member: int) -> Floats:
        return self.start[member] + _grid(self.rules)[0][member, :, None] * self.width[member]

    def sum(self, jet: Jet) -> tuple[Floats, Bools]:
        """Sum the family's terms over the nodes.

        Returns a table whose rows are the value, the gradient and the upper triangle of the Hessian; and which pairs
        are in doubt.
        """
        nodes, weights = _grid(self.rules)
        names = list(jet.first)
        logs = jet.value
        slopes = dict(jet.first)
        scale = np.zeros(len(self.rows))
        in_doubt = np.zeros(len(self.rows), dtype=bool)
        integrated = [k for k, rule in enumerate(self.rules) if rule > _POINT]
        for k in integrated:  # the family's derivatives are in u = exp(-a), and the integrals run over a
            name = names[k]
            logs = logs - self.points(k)
            slopes[name] = slopes[name] - 1
            scale = scale + np.log(self.width[k])
            steepness = self.width[k] * np.maximum(np.abs(slopes[name]), np.sqrt(np.abs(jet.d(name, name))))
            in_doubt |= ((steepness > _SURPRISE * _WIDEST[self.rules[k]]) | (logs == -np.inf)).any(axis=0)

        # Each variable moves one argument of the copula: by a factor for each pair, times one for each node.
        moves = [(names[k], x[k], at) for k in (0, 1) for x, at in ((self.start, 1.0), (self.width, nodes[k]))]
        moves += [(name, np.ones(()), 1.0) for name in names[2:]]
        upper = list(combinations_with_replacement(range(len(moves)), 2))
        table = np.zeros((1 + len(moves) + len(upper), len(self.rows)))
        gradient = table[1 : 1 + len(moves)]
        live = [bool(np.any(at)) for _, _, at in moves]
        if len(weights) == 1:
            table[0] = logs[0] + scale
            seconds = jet.second
            factors = np.ones(1)
        else:
            top = logs.max(axis=0)
            terms = np.exp(logs - top)
            mass = weights @ terms
            table[0] = np.where(mass > 0, top + np.log(mass) + scale, -np.inf)
            in_doubt |= mass < _CANCELLED * (np.abs(weights) @ terms) * (1 + np.abs(top))
            terms /= mass
            seconds = {(i, j): (x + slopes[i] * slopes[j]) * terms for (i, j), x in jet.second.items()}
            slopes = {name: x * terms for name, x in slopes.items()}
            factors = weights
        for out, (name, factor, at), moving in zip(gradient, moves, live, strict=True):
            if moving:
                np.multiply(_along(factors * at, slopes[name]), factor, out=out)
        for out, (i, j) in zip(table[1 + len(moves) :], upper, strict=True):
            if live[i] and live[j]:
                one, factor, at = moves[i]
                other, its_factor, its_at = moves[j]
                np.multiply(_along(factors * at * its_at, seconds[one, other]), factor * its_factor, out=out)
                if len(weights) > 1:
                    out -= gradient[i] * gradient[j]
                if i == j < 4:  # as these variables are logs
                    out += gradient[i]
        for k in integrated:
            gradient[2 * k + 1] += 1
        return table, in_doubt


def _along(weights: Floats, values: Floats) -> Floats:
    return weights[0] * values[0] if len(weights) == 1 else weights @ values


def _at_nodes(family: Family, groups: list[_Group], theta: tuple[Floats, ...]) -> Iterator[Jet]:
    """The family's terms for each group, from one call, since in a small sample the calls take the time."""
    shapes = [(len(_grid(group.rules)[1]), len(group.rows)) for group in groups]
    sizes = [k * m for k, m in shapes]
    a, b = (np.concatenate([group.points(k).ravel() for group in groups]) for k in (0, 1))
    first, second = np.repeat(np.array([group.rules for group in groups]).T >= _POINT, sizes, axis=1)
    if any(x.ndim for x in theta):
        theta = select(theta, np.concatenate([np.tile(x.rows, k) for x, (k, _) in zip(groups, shapes, strict=True)]))
    jet = family.log_likelihood(a, b, first, second, theta, "all")
    for shape, size, stop in zip(shapes, sizes, np.cumsum(sizes), strict=True):
        span = slice(stop - size, stop)
        firsts = {name: jet.d(name)[span].reshape(shape) for name in NAMES[: 2 + len(theta)]}
        seconds = {key: x[span].reshape(shape) for key, x in jet.second.items()}
        yield Jet(jet.value[span].reshape(shape), firsts, seconds)
