"""Limits for the dependence from the profile likelihood."""

from copy import copy
from dataclasses import replace

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.solvers._joint import Joint

_TRIALS = 40


class Profile:
    """The log likelihood at given values of ``contrast @ estimate.point``, maximised over all else."""

    def __init__(self, estimate: Joint, contrast: Floats) -> None:
        """The contrast involves one of the copula's parameters."""
        # Turned so that the contrast is one coordinate. If it is one already, nothing changes.
        self._scale = float(np.linalg.norm(contrast))
        size = len(estimate.problem.dependence.matrix)
        rotation = np.eye(len(contrast))
        self._which = 0 if contrast[:size].any() else int(np.flatnonzero(contrast)[-1])
        if not self._which:
            rotation[:size, :size] = np.linalg.qr(contrast[:size, None], mode="complete")[0].T
            rotation[0] = contrast / self._scale
        dependence = copy(estimate.problem.dependence)
        dependence.matrix = rotation[:size, :size] @ dependence.matrix
        self._estimate = estimate
        self._problem = replace(estimate.problem, dependence=dependence)
        best = np.append(estimate.search.point[: -len(contrast)], rotation @ estimate.point)
        self._fixed = np.arange(len(contrast)) == self._which
        self._place = self._which - len(contrast)
        self._centre = float(best[self._place])
        self._known = {self._centre: (best, 0.0)}

    def _root(self, value: float) -> float:
        """The root of the likelihood-ratio statistic."""
        estimate = self._estimate
        if value not in self._known:
            # The nearest maximum may put a pair outside the copula's support here, while another does not.
            for near in sorted(self._known, key=lambda known: abs(known - value))[:3]:
                start = self._known[near][0].copy()
                start[self._place] = value
                found = estimate.layout.maximise(self._problem, start, self._fixed)
                if not found.failure:
                    loss = estimate.layout.unit * (estimate.search.value - found.value)
                    self._known[value] = found.point, float(np.sqrt(2 * max(loss, 0.0)))
                    break
            else:
                raise FitError("The profile likelihood cannot be maximised.")
        return self._known[value][1]

    def limit(self, root: float, step: float) -> float:
        """Where the statistic's root reaches ``root``, going first by ``step``, which has a sign.

        Infinite if it never does within the family's range, and NaN if the profile cannot be followed.
        """
        from scipy.optimize import brentq

        low, high, longest = (limits[self._which] for limits in self._problem.limits())
        if high == np.inf:
            low, high = self._centre + np.array([-10, 10]) * longest
        inner = self._centre
        step = np.clip(step / self._scale, (low - high) / 10, (high - low) / 10)
        for _ in range(_TRIALS):
            outer = float(np.clip(inner + step, low, high))
            try:
                if self._root(outer) >= root:
                    return self._scale * float(brentq(lambda x: self._root(x) - root, inner, outer, xtol=1e-7))
            except FitError:
                step /= 2
                continue
            if outer in (low, high):
                return float(np.sign(step) * np.inf)
            inner = outer
            step = np.sign(step) * min(1.5 * abs(step), (high - low) / 10)
        return np.nan
