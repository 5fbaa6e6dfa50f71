"""Transforms that learn from the data, equal to R's: ``scale``, ``poly``, ``bs`` and ``ns``.

formulaic has no ``ns``, and its ``bs`` has other arguments than R's, so the splines come from SciPy.
"""

from typing import Any

import numpy as np

from pairsurv._types import Floats
from pairsurv.tables._values import (
    Basis,
    Numbers,
    State,
    Unusable,
    Value,
    as_constant_numbers,
    as_count,
    as_flag,
    as_numbers,
)

_MOST_DEGREE = 20
_MOST_DF = 200


def column(x: Value) -> Floats:
    values = as_numbers(x)
    if not values.ndim:
        raise Unusable("a column is needed")
    infinite = np.isinf(values)
    if infinite.any():
        raise Unusable("there are infinite values", infinite)
    return values


def present(x: Value, distinct: int) -> Floats:
    """The values that are not missing, of which more than ``distinct`` must differ."""
    values = column(x)
    values = values[~np.isnan(values)]
    if not len(values) or (distinct and len(np.unique(values)) <= distinct):
        raise Unusable(f"at least {distinct + 1} different value(s) are needed")
    return values


def scale(state: State, x: Value, center: Value = True, scale: Value = True) -> Value:
    if not state:
        values = present(x, distinct=int(scale is True))
        if not isinstance(center, float):
            center = values.mean() if as_flag(center, "center") else 0.0
        shift = center
        if not isinstance(scale, float):
            root_mean_square = np.sqrt(np.sum((values - shift) ** 2) / max(len(values) - 1, 1))
            scale = root_mean_square if as_flag(scale, "scale") else 1.0
        if not (np.isfinite(shift) and 0 < scale < np.inf):
            raise Unusable("center must be finite, and scale positive")
        state.update(shift=shift, scale=scale)
    return Numbers((column(x) - state["shift"]) / state["scale"])


def poly(state: State, x: Value, degree: Value = 1.0, raw: Value = False) -> Value:
    from formulaic.transforms import poly as orthogonal

    highest = as_count(degree, "degree", _MOST_DEGREE)
    if as_flag(raw, "raw"):
        return Basis(column(x)[:, None] ** np.arange(1, highest + 1))
    if not state:
        present(x, distinct=highest)
    # Standardised first: the basis is the same, and high powers cannot overflow.
    standard = column(scale(state.setdefault("scale", {}), x))
    return Basis(np.asarray(orthogonal(standard, degree=highest, _state=state.setdefault("poly", {}))))


def _knots(x: Value, inner: Value, n_inner: int, boundary: Value, degree: int) -> Floats:
    """The full knot sequence. Inner knots that are not given lie at quantiles."""
    values = present(x, distinct=1)
    ends = np.array([values.min(), values.max()])
    if boundary is not None:
        ends = np.sort(as_constant_numbers(boundary, "Boundary.knots"))
        if len(ends) != 2 or not np.isfinite(ends).all() or ends[0] == ends[1]:
            raise Unusable("Boundary.knots must be two different finite numbers")
        values = values[(values >= ends[0]) & (values <= ends[1])]
    if inner is not None:
        knots = np.sort(as_constant_numbers(inner, "knots"))
    elif n_inner < 0:
        raise Unusable(f"df is too small by {-n_inner}")
    elif not len(values):
        raise Unusable("no value lies within Boundary.knots")
    else:
        knots = np.quantile(values, np.arange(1, n_inner + 1) / (n_inner + 1))
    if ((knots <= ends[0]) | (knots >= ends[1])).any():
        raise Unusable("an inner knot is not inside the range of the data", advice="Lower df, or give knots.")
    return np.concatenate([np.repeat(ends[0], degree + 1), knots, np.repeat(ends[1], degree + 1)])


def _spline(knots: Floats, degree: int) -> Any:
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def bs(
    state: State,
    x: Value,
    df: Value = None,
    knots: Value = None,
    degree: Value = 3.0,
    intercept: Value = False,
    boundary_knots: Value = None,
) -> Value:
    order = as_count(degree, "degree", _MOST_DEGREE)
    first = 0 if as_flag(intercept, "intercept") else 1
    if not state:
        n_inner = 0 if df is None else as_count(df, "df", _MOST_DF) - order - 1 + first
        state["knots"] = _knots(x, knots, n_inner, boundary_knots, order)
    return Basis(_spline(state["knots"], order)(column(x))[:, first:])


def ns(
    state: State,
    x: Value,
    df: Value = None,
    knots: Value = None,
    intercept: Value = False,
    boundary_knots: Value = None,
) -> Value:
    first = 0 if as_flag(intercept, "intercept") else 1
    if not state:
        n_inner = 0 if df is None else as_count(df, "df", _MOST_DF) - 2 + first
        state["knots"] = _knots(x, knots, n_inner, boundary_knots, 3)
    spline = _spline(state["knots"], 3)
    ends = state["knots"][[0, -1]]
    values = column(x)
    inside = np.clip(values, *ends)
    basis = spline(inside) + (values - inside)[:, None] * spline(inside, nu=1)  # linear beyond the ends
    # Keep the combinations that have no curvature at the ends.
    rotation, _ = np.linalg.qr(spline(ends, nu=2)[:, first:].T, mode="complete")
    return Basis(basis[:, first:] @ rotation[:, 2:])
