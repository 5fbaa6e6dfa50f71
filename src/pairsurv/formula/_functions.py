"""The operators and functions of a formula, by name. Each takes its ``State`` first."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from pairsurv import _limits
from pairsurv._types import Floats
from pairsurv.formula import _arithmetic, _bases, _comparisons, _factors
from pairsurv.tables import _dates
from pairsurv.tables._values import State, Unusable, Value, as_constants, label

Function: TypeAlias = Callable[..., Value]


def _combine(state: State, *values: Value) -> Value:
    """As in R, all become text if one is, and otherwise numbers if one is."""
    constants = [constant for value in values for constant in as_constants(value, "each value")]
    kinds = set(map(type, constants))
    convert: Callable[[Any], Any] = label if str in kinds else float if float in kinds else bool
    return tuple(None if x is None else convert(x) for x in constants)


def _sequence(state: State, start: Value, stop: Value) -> Value:
    if not (isinstance(start, float) and isinstance(stop, float) and abs(stop - start) <= _limits.FACTOR_LEVELS):
        raise Unusable("inside a function, a:b is a short run of numbers", advice="For a product, write a * b.")
    step = 1 if stop >= start else -1
    return tuple(start + step * i for i in range(int(abs(stop - start)) + 1))


def _identity(state: State, x: Value) -> Value:
    return x


_ELEMENTWISE: dict[str, np.ufunc] = {
    **{"*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod, "ceiling": np.ceil},
    **{
        prefix + name: getattr(np, name)
        for prefix in ("", "np.")
        for name in ("abs", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "floor", "sign", "sin", "cos")
    },
    **{f"np.{name}": getattr(np, name) for name in ("log", "minimum", "maximum", "ceil", "power", "square")},
}
COMPARISONS: dict[str, np.ufunc] = {
    **{"==": np.equal, "!=": np.not_equal},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
}
STATISTICS: dict[str, Callable[[Floats], Any]] = {
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sd": _arithmetic.sd,
}
BASES: dict[str, Function] = {"scale": _bases.scale, "poly": _bases.poly, "bs": _bases.bs, "ns": _bases.ns}

FUNCTIONS: dict[str, Function] = {
    **{name: partial(_arithmetic.apply, function) for name, function in _ELEMENTWISE.items()},
    **{name: partial(_comparisons.compare, comparison) for name, comparison in COMPARISONS.items()},
    **{name: partial(_arithmetic.statistic, function) for name, function in STATISTICS.items()},
    **{"+": _arithmetic.plus, "-": _arithmetic.minus, "log": _arithmetic.log, "round": _arithmetic.rounded},
    "%/%": partial(_arithmetic.apply, _arithmetic.quotient),
    "pmin": partial(_arithmetic.parallel, np.minimum, np.fmin),
    "pmax": partial(_arithmetic.parallel, np.maximum, np.fmax),
    **{"!": _arithmetic.negation, "&": _arithmetic.both, "|": _arithmetic.either, "%in%": _comparisons.among},
    **{"(": _identity, "I": _identity, "c": _combine, ":": _sequence},
    **{"ifelse": _arithmetic.ifelse, "np.where": _arithmetic.ifelse, "is.na": _arithmetic.is_na},
    **{"as.numeric": _arithmetic.as_numeric, "as.Date": _dates.as_date, "difftime": _dates.difftime},
    **{"factor": _factors.factor, "C": _factors.factor, "as.factor": _factors.as_factor_with_all_levels},
    **{"relevel": _factors.relevel, "cut": _factors.cut},
    **BASES,
}
