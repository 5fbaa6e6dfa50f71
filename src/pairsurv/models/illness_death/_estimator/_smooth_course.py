"""The course that parametric transitions give a patient, as a mean over any frailty."""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.models.illness_death._estimator._histories import Patients
from pairsurv.models.illness_death._estimator._paths import Hazards, Paths, Rule

_WHOLE = Rule.tanh_sinh(1 / 16)
_NESTED = Rule.tanh_sinh(1 / 8)
_CELL = Rule.gauss(3)


class SmoothCourse:
    """A ``Course``. Its gradients are in the point."""

    def __init__(self, hazards: Hazards, point: Floats, patients: Patients, row: int) -> None:
        self._hazards = hazards
        self._point = point
        self._patients = patients
        self._row = row
        self._tables: dict[tuple[bytes, bytes], Floats] = {}

    def _logs(self, paths: Paths) -> Floats:
        """(1 + q, m): the log chance of each path, as a quantity."""
        with np.errstate(all="ignore"):
            logs = paths.log_chance(self._point)
            return np.vstack([logs.value, logs.gradients(len(self._point))])

    @staticmethod
    @np.errstate(over="ignore", invalid="ignore")  # only a fit that did not converge gets so far
    def _exponential(logs: Floats) -> Floats:
        chance = np.exp(logs[0])
        return np.vstack([chance, np.where(chance > 0, logs[1:], 0.0) * chance])

    def _healthy(self, times: Floats) -> Floats:
        rows = np.full(len(times), self._row)
        return self._exponential(self._logs(self._hazards.healthy_paths(self._patients, rows, times, False)))

    def _ill_logs(self, onsets: Floats, times: Floats) -> Floats:
        """The log density of falling ill at each onset, and not dying by each time."""
        rows = np.full(len(onsets), self._row)
        return self._logs(self._hazards.ill_paths(self._patients, rows, onsets, np.maximum(times - onsets, 0.0), False))

    def _over_onsets(self, starts: Floats, stops: Floats, times: Floats, rule: Rule) -> Floats:
        """(1 + q, m): the integrals over m intervals of the onset, each with its time."""
        starts = np.maximum(starts, 0.0)
        widths = stops - starts
        integrals = np.zeros((1 + len(self._point), len(starts)))
        wide = widths > 0
        if wide.any():
            onsets = starts[wide, None] + widths[wide, None] * rule.nodes
            density = self._exponential(self._ill_logs(onsets.ravel(), np.repeat(times[wide], len(rule.nodes))))
            integrals[:, wide] = density.reshape(-1, *onsets.shape) @ rule.weights * widths[wide]
        return integrals

    def _cells(self, edges: Floats, times: Floats, cell: Ints, column: Ints) -> Floats:
        """(1 + q, m): these entries of ``ill_values``."""
        # A hazard can be infinite at time 0, so the first cells need the finer rule even if they are narrow.
        fine = (cell < 2) | (edges[cell + 1] > 2 * edges[cell])
        integrals = np.empty((1 + len(self._point), len(cell)))
        for rule, chosen in ((_WHOLE, fine), (_CELL, ~fine)):
            integrals[:, chosen] = self._over_onsets(
                edges[cell[chosen]], edges[cell[chosen] + 1], times[column[chosen]], rule
            )
        return integrals

    def _table(self, edges: Floats, times: Floats) -> Floats:
        """(1 + q, k, l): all the entries. They are kept, since a correlation asks for them three times."""
        key = edges.tobytes(), times.tobytes()
        if key not in self._tables:
            # Nobody dies ill before falling ill, so the times before a cell all have the entry of the earliest.
            columns = np.where(times <= edges[:-1, None], times.argmin(), np.arange(len(times)))
            distinct, which = np.unique(columns + len(times) * np.arange(len(columns))[:, None], return_inverse=True)
            integrals = self._cells(edges, times, *np.divmod(distinct, len(times)))
            self._tables[key] = integrals[:, which.reshape(columns.shape)]
        return self._tables[key]

    def healthy_values(self, times: Floats) -> Floats:
        return self._healthy(times)[0]

    def healthy(self, times: Floats, weights: Floats) -> Floats:
        return self._healthy(times) @ weights

    def ill_values(self, edges: Floats, times: Floats) -> Floats:
        return self._table(edges, times)[0]

    def ill_at(self, times: Floats) -> Floats:
        return self._over_onsets(np.zeros(len(times)), times, times, _NESTED)[0]

    def ill(self, edges: Floats, times: Floats, weights: Floats) -> Floats:
        return self._table(edges, times)[:, weights != 0] @ weights[weights != 0]

    def survival_after(self, onset: float, alive_at: float, time: float) -> Floats:
        logs = self._ill_logs(np.full(2, onset), np.array([alive_at, time]))
        return self._exponential(np.diff(logs, axis=1))[:, 0]

    def mean_times(self, horizon: float) -> tuple[Floats, Floats]:
        times = horizon * _NESTED.nodes
        weights = horizon * _NESTED.weights
        ill = self._over_onsets(np.zeros(len(times)), times, times, _NESTED)
        return self.healthy(times, weights), ill @ weights

    def linearised(self, gradients: Floats) -> Floats:
        return gradients
