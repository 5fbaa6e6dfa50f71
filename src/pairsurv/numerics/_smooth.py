"""Functions of a few linear predictors, one value a row, with each row's gradient and the Hessian of any weighted sum.

The chain rule runs in the predictors, which are few however many parameters they have. Their designs come in only at
the end. The Hessian is formed only for the sum, by passing the weights back along the chain.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TypeAlias, TypeVar, cast

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.numerics._jet import Jet, Number
from pairsurv.numerics._predictors import Design, Predictor
from pairsurv.numerics._segments import totals

Factor = TypeVar("Factor", bound=Number)
# The rows' weights in a sum of products of two predictors' designs. That sum plus its transpose is the Hessian.
Curvatures: TypeAlias = dict[tuple[Predictor, Predictor], Floats]


@dataclass(frozen=True)
class Smooth:
    """A twice differentiable function of p parameters, evaluated in m rows."""

    value: Floats  # (m,)
    slopes: Mapping[Predictor, Number]
    # Adds the curvatures of the sum with these weights. None if the function is linear.
    add_curvatures: Callable[[Floats, Curvatures], None] | None = None

    @classmethod
    def linear(cls, point: Floats, span: slice, design: Design, shift: Number = 0.0) -> "Smooth":
        parts = [Predictor(span.start, design)] if isinstance(design, np.ndarray) else design.predictors(span.start)
        slopes = {x: 1.0 for x in parts if len(x.columns)}
        value = np.full(parts[0].columns.shape[1], shift)
        for predictor in slopes:
            value += predictor.at(point)
        return cls(value, slopes)

    def tangents(self) -> list[Predictor]:
        """Predictors whose sum has this gradient in every row, and as few of them as can be."""
        found: list[Predictor] = []
        for predictor, slope in self.slopes.items():
            columns = predictor.columns * slope
            same = next((x for x in found if x.span == predictor.span and x.has_strata_of(predictor)), None)
            if same is None:
                found.append(predictor.with_columns(columns))
            else:
                same.columns[:] += columns
        return found

    def gradients(self, size: int) -> Floats:
        """(size, m): the derivative of each row in each of the first ``size`` parameters."""
        gradients = np.zeros((size, len(self.value)))
        for tangent in self.tangents():
            gradients[tangent.span] += tangent.in_full()
        return gradients

    def totals(self, owner: Ints, size: int) -> "Smooth":
        """The sum of the rows of each of ``size`` owners."""
        inner = self.add_curvatures
        slopes = {tangent.totals(owner, size): 1.0 for tangent in self.tangents()}
        return Smooth(totals(owner, self.value, size), slopes, inner and (lambda w, out: inner(w[owner], out)))

    def sums(self, bounds: Ints) -> "Smooth":
        """Sum over each run of rows between consecutive ``bounds``."""
        sizes = np.diff(bounds)
        return self.totals(np.repeat(np.arange(len(sizes)), sizes), len(sizes))


def _times(x: Factor, y: Number) -> Factor:
    """Many slopes are the number 1, and a product with that would only copy."""
    return x if (isinstance(y, float) or not y.ndim) and y == 1 else cast(Factor, x * y)


def chain(
    value: Floats, inputs: Sequence[Smooth], gradient: Sequence[Number], hessian: Mapping[tuple[int, int], Number]
) -> Smooth:
    """A function of the ``inputs``. ``hessian`` has the entries (i, j) with i <= j that are not 0."""
    slopes: dict[Predictor, Number] = {}
    for x, outer in zip(inputs, gradient, strict=True):
        for predictor, inner in x.slopes.items():
            slope = _times(outer, inner)
            slopes[predictor] = slopes[predictor] + slope if predictor in slopes else slope

    def add_curvatures(weights: Floats, out: Curvatures) -> None:
        for (i, j), second in hessian.items():
            weighted = weights * second
            others = list(inputs[j].slopes.items())
            for place, (one, slope) in enumerate(inputs[i].slopes.items()):
                left = _times(weighted, slope)
                for other, its_slope in others[place if i == j else 0 :]:
                    term = _times(left, its_slope)
                    if i == j and one is other:
                        term = term / 2  # the transpose adds the other half
                    pair = (other, one) if (other, one) in out else (one, other)
                    out[pair] = out[pair] + term if pair in out else term
        for x, outer in zip(inputs, gradient, strict=True):
            if x.add_curvatures:
                x.add_curvatures(_times(weights, outer), out)

    return Smooth(value, slopes, add_curvatures if hessian or any(x.add_curvatures for x in inputs) else None)


def through(formula: Callable[..., Jet], *inputs: Smooth) -> Smooth:
    """Apply a formula that is written in jets to the ``inputs``, by the chain rule."""
    names = [str(k) for k in range(len(inputs))]
    pairs = list(combinations_with_replacement(names, 2))
    jet = formula(*(Jet.variable(name, x.value, pairs) for name, x in zip(names, inputs, strict=True)))
    hessian = {(int(i), int(j)): second for (i, j), second in jet.second.items()}
    return chain(jet.value, inputs, [jet.first.get(name, 0.0) for name in names], hessian)
