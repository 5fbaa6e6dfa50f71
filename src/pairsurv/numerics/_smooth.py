"""Functions of a few parameters, one value a row, with each row's gradient and the Hessian of any weighted sum.

A Hessian for each row would take the square of the parameters in memory. So it is formed only for the sum, by passing
the weights back along the chain rule.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.numerics._jet import Jet, Number
from pairsurv.numerics._segments import totals


@dataclass(frozen=True)
class Smooth:
    """A twice differentiable function of p parameters, evaluated in m rows."""

    value: Floats  # (m,)
    span: slice  # the p parameters that it depends on
    slope: Floats  # (p, m)
    # Adds to a matrix the Hessian of the sum with these weights. None if the function is linear.
    add_hessian: Callable[[Floats, Floats], None] | None = None

    @classmethod
    def linear(cls, point: Floats, span: slice, matrix: Floats, shift: Number = 0.0) -> "Smooth":
        return cls(point[span] @ matrix + shift, span, matrix)

    def totals(self, owner: Ints, size: int) -> "Smooth":
        """The sum of the rows of each of ``size`` owners."""
        inner = self.add_hessian
        value = totals(owner, self.value, size)
        slope = totals(owner, self.slope, size)
        return Smooth(value, self.span, slope, inner and (lambda weights, out: inner(weights[owner], out)))

    def sums(self, bounds: Ints) -> "Smooth":
        """Sum over each run of rows between consecutive ``bounds``. No run may be empty."""
        inner = self.add_hessian
        sizes = np.diff(bounds)
        value = np.add.reduceat(self.value, bounds[:-1], axis=-1)
        slope = np.add.reduceat(self.slope, bounds[:-1], axis=-1)
        return Smooth(value, self.span, slope, inner and (lambda weights, out: inner(np.repeat(weights, sizes), out)))


def chain(
    value: Floats, inputs: Sequence[Smooth], gradient: Sequence[Number], hessian: Mapping[tuple[int, int], Number]
) -> Smooth:
    """A function of the ``inputs``. ``hessian`` has the entries (i, j) with i <= j that are not 0."""
    first = min(x.span.start for x in inputs)
    last = max(x.span.stop for x in inputs)
    slope = np.zeros((last - first, len(value)))
    for x, outer in zip(inputs, gradient, strict=True):
        slope[x.span.start - first : x.span.stop - first] += x.slope * outer

    def add_hessian(weights: Floats, out: Floats) -> None:
        for (i, j), second in hessian.items():
            one, other = sorted((inputs[i], inputs[j]), key=lambda x: len(x.slope))
            block = one.slope * (weights * second) @ other.slope.T
            out[one.span, other.span] += block
            if i != j:
                out[other.span, one.span] += block.T
        for x, outer in zip(inputs, gradient, strict=True):
            if x.add_hessian:
                x.add_hessian(weights * outer, out)

    return Smooth(
        value, slice(first, last), slope, add_hessian if hessian or any(x.add_hessian for x in inputs) else None
    )


def through(formula: Callable[..., Jet], *inputs: Smooth) -> Smooth:
    """Apply a formula that is written in jets to the ``inputs``, by the chain rule."""
    names = [str(k) for k in range(len(inputs))]
    pairs = list(combinations_with_replacement(names, 2))
    jet = formula(*(Jet.variable(name, x.value, pairs) for name, x in zip(names, inputs, strict=True)))
    hessian = {(int(i), int(j)): second for (i, j), second in jet.second.items()}
    return chain(jet.value, inputs, [jet.first.get(name, 0.0) for name in names], hessian)
