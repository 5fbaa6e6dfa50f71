"""Covariates that change with time, for predictions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._margin import Covariates, Curves


@dataclass(frozen=True)
class CovariatePath:
    """m subjects. The kth of K ``pieces`` holds from its start until that of the next, and the last for ever."""

    pieces: tuple[Covariates, ...]
    starts: Floats  # (K, m); minus infinity for the first, and infinity for a piece that a subject lacks

    @classmethod
    def constant(cls, covariates: Covariates) -> "CovariatePath":
        return cls((covariates,), np.full((1, len(covariates)), -np.inf))

    @property
    def last(self) -> Covariates:
        return self.pieces[-1]

    @property
    def is_constant(self) -> bool:
        return len(self.pieces) == 1

    def __len__(self) -> int:
        return self.starts.shape[1]

    def at(self, times: Floats) -> Covariates:
        """Each subject's covariates at its time (m,). At the start of a piece, the one before still holds."""
        piece = np.sum(times > self.starts[1:], axis=0)
        subject = np.arange(len(self))
        return Covariates(
            np.array([x.matrix for x in self.pieces])[piece, :, subject].T,
            np.array([x.offset for x in self.pieces])[piece, subject],
            np.array([x.stratum for x in self.pieces])[piece, subject],
        )

    def take(self, rows: Ints) -> "CovariatePath":
        return CovariatePath(tuple(piece.take(rows) for piece in self.pieces), self.starts[:, rows])

    def ends(self, times: Floats) -> Iterator[tuple[float, Floats, Covariates]]:
        """The terms of the cumulative hazard at ``times`` (m,): each has a sign, a time and constant covariates.

        A piece adds its hazard at its end, and takes off that at its start. If it is not reached, both are at minus
        infinity, where the hazard is 0.
        """
        stops = [*self.starts[1:], np.inf]
        for k, (piece, start, stop) in enumerate(zip(self.pieces, self.starts, stops, strict=True)):
            reached = times > start
            yield 1.0, np.where(reached, np.minimum(times, stop), -np.inf), piece
            if k:
                yield -1.0, np.where(reached, start, -np.inf), piece

    def cumulative_hazard(self, curves: Curves, times: Floats) -> Floats:
        if self.is_constant:
            return curves.cumulative_hazard(times, self.last)
        hazards = [sign * curves.cumulative_hazard(end, piece) for sign, end, piece in self.ends(times)]
        return np.maximum(np.sum(hazards, axis=0), 0.0)

    def time_at(self, curves: Curves, hazards: Floats) -> tuple[Floats, Bools]:
        """As ``Curves.time_at``."""
        time, reached = curves.time_at(hazards, self.pieces[0])
        for piece, start in zip(self.pieces[1:], self.starts[1:], strict=True):
            remaining = hazards - self.cumulative_hazard(curves, start)
            rows = np.flatnonzero((start < np.inf) & (remaining > 0))
            later = piece.take(rows)
            time[rows], reached[rows] = curves.time_at(
                remaining[rows] + curves.cumulative_hazard(start[rows], later), later
            )
        return time, reached
