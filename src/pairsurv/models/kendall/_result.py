"""The result of ``kendall``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pairsurv._errors import ArgumentError, check_choice
from pairsurv.display._pair_plots import censored_pairs
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._summary import Summary
from pairsurv.models.interval_sampling._result import MaybeSampled
from pairsurv.models.kendall._base import TauFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class KendallFit(TauFit, MaybeSampled):
    """Kendall's tau in each group, from :func:`kendall`.

    The coefficients are named by their groups, or ``"tau"`` if there are none. Their intervals and z tests are on
    the atanh scale.

    Examples
    --------
    >>> import pairsurv as ps
    >>> eyes = ps.datasets.load("retinopathy")
    >>> fit = ps.kendall("Surv2(x1, d1, x2, d2) ~ type", eyes, horizon=(48, 48))
    >>> fit.confint().round(2)
                   lower  upper
    type=juvenile    0.1   0.41
    type=adult       0.0   0.40
    """

    horizon: tuple[float, float] | None
    """Where the two times were cut off, if they were."""

    @property
    def censoring(self) -> str | None:
        """The scheme that gave the weights; None for a method that has no weights."""
        return self._taus.problems[0].scheme

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, each tau with the follow-up behind it, and the tests.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        notes = self._equality_notes() if len(self._names) > 1 and self.se().notna().all() else []
        facts = {}
        if self.horizon is not None and self._frame.serial:
            first, second = self._frame.times
            facts["Horizon"] = (
                f"the tau among those whose {first.name} ended by {self.horizon[0]:g}, with {second.name} cut off at "
                f"{self.horizon[1]:g}"
            )
        elif self.horizon is not None:
            limits = [f"{x.name} at {t:g}" for x, t in zip(self._frame.times, self.horizon, strict=True) if t < np.inf]
            facts["Horizon"] = f"the tau of the times cut off, {' and '.join(limits)}; those beyond are tied there"
        return self._summary(level, {}, [*notes, *self._sampling_notes()], **facts)

    def _compare(self, other: KendallFit) -> HypothesisTest:
        if (self.method, self.censoring, self.horizon) != (other.method, other.censoring, other.horizon):
            raise ArgumentError("The fits differ in method, censoring or horizon. anova() compares their groups only.")
        fine = self._frame.sides[0].design.stratum
        coarse = other._frame.sides[0].design.stratum
        block = np.zeros(len(self._names))
        block[fine] = coarse
        if (block[fine] != coarse).any():
            raise ArgumentError("The fits are not nested: each group of one must lie within a group of the other.")
        hypothesis = "equal taus within the coarser groups" if coarse.any() else "equal taus"
        return self._equal_within(block, hypothesis)

    def plot(self, kind: str = "tau", ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw each tau with its interval (``"tau"``) or the censored pairs (``"pairs"``), and return the axes.

        Parameters
        ----------
        kind : {"tau", "pairs"}
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        level : float
            The confidence level.
        """
        check_choice("kind", kind, ("tau", "pairs"))
        return self._plot_estimates(ax, level) if kind == "tau" else censored_pairs(ax, self._frame)
