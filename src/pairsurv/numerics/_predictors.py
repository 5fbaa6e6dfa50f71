"""Linear predictors, and the sums over their rows that a gradient and an information need.

A row meets the parameters of its own stratum only. So the columns of the other strata, which would be 0, are not held,
and the work on a row does not grow with the strata.
"""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.numerics._segments import totals


@dataclass(frozen=True, eq=False)
class Predictor:
    """A linear function of the parameters from ``first`` on, in m rows. Each stratum in turn has k of them."""

    first: int
    columns: Floats  # (k, m)
    stratum: Ints | None = None  # (m,); None if all rows share the parameters
    n_strata: int = 1
    is_intercept: bool = False  # one column of ones

    # Two that were made from one array are the same, as the location is at both ends of an interval. So are intercepts.
    def __hash__(self) -> int:
        return self.first

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Predictor) or self.first != other.first:
            return False
        if self.is_intercept and other.is_intercept:
            return self.columns.shape == other.columns.shape
        return self.columns is other.columns

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.n_strata * len(self.columns))

    def with_columns(self, columns: Floats) -> "Predictor":
        return Predictor(self.first, columns, self.stratum, self.n_strata)

    def has_strata_of(self, other: "Predictor") -> bool:
        if self.stratum is None or other.stratum is None:
            return self.stratum is other.stratum
        return self.n_strata == other.n_strata and np.array_equal(self.stratum, other.stratum)

    def at(self, points: Floats) -> Floats:
        """The values (..., m) at ``points`` (..., p)."""
        own = points[..., self.span]
        if self.stratum is None:
            # The BLAS is slow at a product with one column.
            return own * self.columns[0] if len(self.columns) == 1 else own @ self.columns
        size = len(self.columns)
        values = own[..., ::size].take(self.stratum, axis=-1) * self.columns[0]
        for j in range(1, size):
            values += own[..., j::size].take(self.stratum, axis=-1) * self.columns[j]
        return values

    def in_full(self) -> Floats:
        """The design with a column for each parameter of the span."""
        if self.stratum is None:
            return self.columns
        size, n_rows = self.columns.shape
        full = np.zeros((self.n_strata, size, n_rows))
        full[self.stratum, :, np.arange(n_rows)] = self.columns.T
        return full.reshape(self.n_strata * size, n_rows)

    def times(self, values: Floats) -> Floats:
        """The full design times ``values.T``, which are (r, m)."""
        if self.stratum is None:
            return self.columns @ values.T
        sums = [totals(self.stratum, values * column, self.n_strata).T for column in self.columns]
        return np.stack(sums, axis=1).reshape(self.n_strata * len(sums), len(values))

    def totals(self, owner: Ints, size: int) -> "Predictor":
        """The sum of the rows of each of ``size`` owners."""
        if self.stratum is not None:
            of_owner = np.zeros(size, dtype=np.intp)
            of_owner[owner] = self.stratum
            if np.array_equal(of_owner[owner], self.stratum):
                return Predictor(self.first, totals(owner, self.columns, size), of_owner, self.n_strata)
            # Some owner has rows in several strata, so the sum needs the columns of them all.
            cells = totals(self.stratum * size + owner, self.columns, self.n_strata * size)
            return Predictor(self.first, cells.reshape(-1, self.n_strata, size).swapaxes(0, 1).reshape(-1, size))
        return Predictor(self.first, totals(owner, self.columns, size))


def add_products(one: Predictor, other: Predictor, weights: Floats, out: Floats) -> None:
    """Add to ``out`` (p, p) the weighted sum of the two designs' products, or its transpose if that is quicker."""
    if one.stratum is None or other.stratum is None:
        # The weights go to the design with fewer columns, unless the other has the strata.
        if other.stratum is not None or (one.stratum is None and len(one.columns) < len(other.columns)):
            one, other = other, one
        out[one.span, other.span] += one.times(other.columns * weights)
        return
    # One block for each two strata that meet in a row. Mostly those are a stratum and itself.
    cell = one.stratum
    rows = columns = np.arange(one.n_strata)
    if not one.has_strata_of(other):
        met, cell = np.unique(one.stratum * other.n_strata + other.stratum, return_inverse=True)
        rows, columns = np.divmod(met, other.n_strata)
    rows = one.first + rows * len(one.columns)
    columns = other.first + columns * len(other.columns) + np.arange(len(other.columns))[:, None]
    for j, column in enumerate(one.columns):
        out[rows + j, columns] += totals(cell, other.columns * (column * weights), len(rows))


@dataclass(frozen=True)
class StratifiedDesign:
    """A design (p, m). The columns of each stratum in turn come first, and then those that all strata share."""

    stratum: Ints  # (m,)
    n_strata: int
    own: Floats  # (k, m): each row in the columns of its stratum
    shared: Floats

    def __len__(self) -> int:
        return self.n_strata * len(self.own) + len(self.shared)

    def take(self, rows: Ints, axis: int = -1) -> "StratifiedDesign":
        """As for an array, along its last axis."""
        return StratifiedDesign(
            self.stratum[rows], self.n_strata, *(x.take(rows, axis) for x in (self.own, self.shared))
        )

    def predictors(self, first: int) -> list[Predictor]:
        own = Predictor(first, self.own, self.stratum, self.n_strata)
        return [own, Predictor(own.span.stop, self.shared)]


@dataclass(frozen=True)
class Intercept:
    """A design (1, m) of ones."""

    n_rows: int

    def __len__(self) -> int:
        return 1

    def take(self, rows: Ints, axis: int = -1) -> "Intercept":
        return Intercept(len(rows))

    def predictors(self, first: int) -> list[Predictor]:
        return [Predictor(first, np.ones((1, self.n_rows)), is_intercept=True)]


Design = Floats | StratifiedDesign | Intercept


def by_stratum(own: Floats, stratum: Ints, n_strata: int) -> Design:
    """The design in which each stratum has parameters of its own for the columns ``own`` (k, m)."""
    return own if n_strata == 1 else StratifiedDesign(stratum, n_strata, own, own[:0])
