"""What an expression in a formula evaluates to. Missing values stay missing, as in R."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pairsurv._errors import listing
from pairsurv._types import Bools, Floats, Ints

# Terminal colour codes, NUL, and the characters of no width.
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\x00\u00ad\u200b-\u200f\ufeff]")


class Unusable(Exception):
    """A value that a function cannot take. The evaluator adds where it arose and raises a public error."""

    def __init__(self, problem: str, rows: Bools | None = None, advice: str = "") -> None:
        self.problem = problem
        self.rows = rows
        self.advice = advice


@dataclass(frozen=True)
class Numbers:
    """One number a row, NaN where missing. Dates are days since 1970. A constant date or duration is a 0-d array."""

    values: Floats
    kind: Literal["number", "logical", "date", "duration"] = "number"
    unit: str = "days"  # of a duration

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values)

    def take(self, rows: Bools | Ints) -> Numbers:
        return replace(self, values=self.values[rows])

    def keep_in(self, copy: Floats) -> None:
        """Save memory: replace ``values`` by an equal array that is kept anyway, and that nobody writes to."""
        object.__setattr__(self, "values", copy)


@dataclass(frozen=True)
class Factor:
    """A column of labels. ``codes`` (n,) index into ``levels``, and are -1 where missing.

    ``is_text`` says that the column was plain text, which nobody declared a factor.
    """

    codes: Ints
    levels: NDArray[Any]
    is_text: bool = False
    ordered: bool = False

    @property
    def missing(self) -> Bools:
        return self.codes < 0

    @property
    def labels(self) -> list[str]:
        return [label(level) for level in self.levels]

    def take(self, rows: Bools | Ints) -> Factor:
        return replace(self, codes=self.codes[rows])

    def spread(self, per_level: NDArray[Any], if_missing: float) -> NDArray[Any]:
        """Turn one value for each level into one value for each row."""
        return np.append(per_level, if_missing)[self.codes]

    def recode(self, labels: Iterable[str]) -> Ints:
        """For each row, the position of its level among ``labels``, or -1."""
        position = {name: index for index, name in enumerate(labels)}
        return self.spread(np.array([position.get(name, -1) for name in self.labels], dtype=np.intp), -1)

    def without_unused(self) -> Factor:
        used = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        return replace(self, codes=self.spread(np.cumsum(used) - 1, -1), levels=self.levels[used])


@dataclass(frozen=True)
class Basis:
    """Several columns from one variable, as an (n, k) array."""

    values: Floats

    @property
    def missing(self) -> Bools:
        return np.asarray(np.isnan(self.values).any(axis=1))

    def take(self, rows: Bools | Ints) -> Basis:
        return Basis(self.values[rows])


Column: TypeAlias = Numbers | Factor | Basis
Scalar: TypeAlias = float | str | bool | None
Value: TypeAlias = Column | Scalar | tuple[Scalar, ...]
# Empty while fitting. What a function stores here (levels, knots, a mean) it finds again for new rows.
State: TypeAlias = dict[str, Any]


def kind_of(value: Value) -> str:
    """One of number, logical, date, duration, text and factor; or missing for NA, and matrix for a basis."""
    match value:
        case Numbers():
            return value.kind
        case Factor():
            return "text" if value.is_text else "factor"
        case Basis():
            return "matrix"
        case tuple():
            return kind_of(next((x for x in value if x is not None), None))
        case None:
            return "missing"
        case bool():
            return "logical"
        case str():
            return "text"
    return "number"


def is_first_use(state: State) -> bool:
    """True while fitting. New rows may be few, so a check that needs to see all values is made then only."""
    first = "used" not in state
    state["used"] = True
    return first


def label(level: object) -> str:
    """A level as R prints it. Levels match by label, so 1, 1.0 and "1" are one level."""
    if isinstance(level, bool | np.bool_):
        return "TRUE" if level else "FALSE"
    if isinstance(level, float | np.floating):
        number = float(level)
        return f"{number:.0f}" if number.is_integer() and abs(number) < 1e17 else f"{number:.15g}"
    return str(level)


def plain_spelling(text: str) -> str:
    """The text with one form of each letter, and without extra spaces, unseen characters or a closing full stop."""
    if text.isascii() and text.isalnum():
        return text
    words = _UNSEEN.sub("", unicodedata.normalize("NFKC", text)).split()
    return " ".join(words).removesuffix(".")


def text_factor(values: NDArray[Any]) -> Factor:
    codes, found = pd.factorize(values)
    names = [label(level) for level in found]
    # Dictionary order, as R's in most locales: the first level is the reference.
    levels = sorted(set(names), key=lambda name: (name.casefold(), name.swapcase()))
    unsorted = Factor(codes.astype(np.intp), np.array(names, dtype=object))
    return Factor(unsorted.recode(levels), np.array(levels, dtype=object), is_text=True)


def _distinct(values: Floats) -> tuple[Ints, NDArray[Any]]:
    """Return each value's rank among the distinct values, or -1 if it is missing, and then the distinct values."""
    if len(values) and values.min() >= 0 and values.max() < 2 * len(values):
        whole = values.astype(np.intp)
        if (whole == values).all():  # ids and codes, which counting ranks several times as fast as hashing
            seen = np.bincount(whole) > 0
            return (np.cumsum(seen) - 1)[whole], np.flatnonzero(seen).astype(float)
    return pd.factorize(values + 0.0, sort=True)  # + 0.0 makes -0.0 the same level as 0.0


def as_factor(value: Value) -> Factor:
    if isinstance(value, Factor):
        return value
    if not (isinstance(value, Numbers) and value.values.ndim):
        raise Unusable("a single column is needed")
    codes, levels = _distinct(value.values)
    if value.kind == "logical":
        levels = levels.astype(bool)
    elif value.kind == "date":
        levels = pd.to_datetime(levels, unit="D").round("ms").astype(str).to_numpy(dtype=object)
    elif (levels != np.round(levels)).any():
        # Numbers that print alike, such as 0.1 + 0.2 and 0.3, are one level.
        merged, levels = pd.factorize(np.array([float(label(level)) for level in levels]))
        codes = np.append(merged, -1)[codes]
    return Factor(codes.astype(np.intp), levels)


def as_labels(value: Value) -> Factor:
    """``as_factor``, and for constants a factor that broadcasts against a column."""
    if isinstance(value, Column):
        return as_factor(value)
    constants = np.array(value, dtype=object)
    factor = text_factor(constants.ravel())
    return replace(factor, codes=factor.codes.reshape(constants.shape))


def levels_as_numbers(factor: Factor) -> Floats:
    """The number that each level plainly is, or NaN."""
    parsed = pd.to_numeric(pd.Series(factor.labels, dtype=object).str.strip(), errors="coerce")
    # Python's own reading is exact to the last digit; that of pandas is not.
    numbers = [float(name) if ok else np.nan for name, ok in zip(factor.labels, parsed.notna(), strict=True)]
    return np.array(numbers, dtype=float)


def as_numbers(value: Value, advice: str = "Correct these entries, or make them missing.") -> Floats:
    """Numbers, logicals, durations, and text that is plainly a number. A constant gives a 0-d array."""
    if isinstance(value, Numbers):
        if value.kind == "date":
            raise Unusable("dates are not numbers", ~value.missing, "Subtract the start: end - start is in days.")
        return value.values
    if isinstance(value, Factor):
        value = value.without_unused()
        numbers = levels_as_numbers(value)
        stray = np.isnan(numbers)
        if stray.any():
            rows = value.spread(stray, False).astype(bool)
            raise Unusable(f"these values are not numbers: {listing(value.levels[stray])}", rows, advice)
        return value.spread(numbers, np.nan)
    if value is None or isinstance(value, float | bool):
        return np.array(np.nan if value is None else float(value))
    raise Unusable("a number or a single column of numbers is needed")


def as_constants(value: Value, name: str) -> tuple[Scalar, ...]:
    if isinstance(value, Column):
        raise Unusable(f"{name} must be written out, as in c(1, 2), not be a column")
    return value if isinstance(value, tuple) else (value,)


def as_constant_numbers(value: Value, name: str) -> Floats:
    constants = as_constants(value, name)
    if not all(isinstance(x, float) and not np.isnan(x) for x in constants):
        raise Unusable(f"{name} must be numeric")
    return np.array(constants, dtype=float)


def as_count(value: Value, name: str, most: int) -> int:
    if not isinstance(value, float) or not value.is_integer() or not 1 <= value <= most:
        raise Unusable(f"{name} must be a whole number from 1 to {most}")
    return int(value)


def as_flag(value: Value, name: str) -> bool:
    if not isinstance(value, bool):
        raise Unusable(f"{name} must be TRUE or FALSE")
    return value
