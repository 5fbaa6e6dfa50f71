"""The result of ``crossratio``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_choice
from pairsurv._types import Floats
from pairsurv.families._clayton import IRREGULAR, IRREGULAR_BELOW
from pairsurv.inference import _joint_survival
from pairsurv.inference._anova import require_same_margins
from pairsurv.inference._fit import CoefficientFit
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary
from pairsurv.models._all_terms import HasMargins, Stack, refitted_terms
from pairsurv.models._margin_fit import MarginFit
from pairsurv.models._margins import MIDPOINT, MarginKind, margin_notes, margin_tables, name_margins
from pairsurv.models._subjects import subjects
from pairsurv.models._surface_fit import PAIR_PLOTS, SurfaceFit, plot_conditional
from pairsurv.models.crossratio import _plots
from pairsurv.models.crossratio._estimator._estimate import StripEstimate
from pairsurv.models.crossratio._estimator._replicates import replicate
from pairsurv.models.crossratio._predictions import KaplanMeierPower, ModelSurface
from pairsurv.numerics._strips import check_breaks
from pairsurv.saved._origin import derived

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def strip_problems(estimate: StripEstimate) -> list[str]:
    """A sentence on each strip whose cross-ratio cannot be trusted."""
    problem = estimate.problem
    notes = []
    reaching, first, _, double = problem.counts(np.ones(len(estimate.weights)))
    for k in np.flatnonzero(estimate.no_maximum).tolist():
        cause = "its likelihood has no interior maximum" if double[k] else "it has no double event"
        notes.append(
            f"The cross-ratio of {problem.labels[k]} is a boundary value with no standard error: {cause} "
            f"({reaching[k]:,.0f} pairs reach it, with {first[k]:,.0f} first events in it, {double[k]:,.0f} of them "
            "double). The other strips' errors take it as known. Merge it with a neighbour"
            + (", or use crossreg(), which has no edge below 1." if double[k] and estimate.theta[k] < 1 else ".")
        )
    return notes


def _refit_all_terms(original: StripEstimate, weights: Floats) -> Floats:
    models = zip(original.problem.models, original.margins, strict=True)
    return refitted_terms([model.fit(weights, start) for model, start in models], replicate(original, weights))


@dataclass(frozen=True, repr=False, eq=False)
class CrossRatioFit(HasMargins, SurfaceFit):
    """A piecewise constant cross-ratio, from :func:`crossratio`.

    The coefficients are the cross-ratios, named by their strips: ``"[40, 46)"``. Their intervals, and their z
    tests against 1, are on the log scale.

    Examples
    --------
    >>> import pairsurv as ps
    >>> eyes = ps.datasets.load("retinopathy")
    >>> fit = ps.crossratio("Surv2(x1, d1, x2, d2) ~ 1", eyes, breaks=[20])
    >>> fit.confint().round(2)
               lower  upper
    [0, 20)     1.26   3.13
    [20, inf)   1.10   3.22
    """

    _estimate: StripEstimate
    _kinds: tuple[MarginKind, ...]
    _breaks: Floats

    @property
    def breaks(self) -> tuple[float, ...]:
        """The inner cut points."""
        return tuple(self._breaks.tolist())

    @property
    def method(self) -> str:
        """``"sequential"``, ``"direct"`` or ``"joint"``."""
        return self._estimate.problem.method

    @cached_property
    @derived
    def margins(self) -> tuple[MarginFit, ...]:
        """The fits of the first and the second margin."""
        margins = zip(self._kinds, self._estimate.margins, strict=True)
        return tuple(kind.result(margin, kind.robust_beside(self._corrected)) for kind, margin in margins)

    def _record(self) -> Record:
        return replace(super()._record(), no_maximum=self._estimate.no_maximum)

    def _influence(self) -> Floats:
        return self._estimate.influence

    def _stack(self) -> Stack:
        def influence() -> Floats:
            of_margins = [margin._influence() for margin in self.margins if isinstance(margin, CoefficientFit)]
            return np.vstack([*of_margins, self._influence()])

        return Stack(self.margins, self._units, influence, partial(_refit_all_terms, self._estimate))

    def _surface(
        self, newdata: object, errors: bool = True, method: str = "model"
    ) -> tuple[_joint_survival.Surface, pd.DataFrame]:
        check_choice("method", method, ("model", "kaplan-meier"))
        has_covariates = any(side.encoder.has_covariates for side in self._frame.sides)
        if method == "kaplan-meier" and (has_covariates or not self._frame.shares_strata):
            raise ArgumentError(
                'method="kaplan-meier" needs a fit with no covariates and the same strata in both margins. '
                'Use method="model", or fit ~ 1.'
            )
        covariates, labels = subjects(self._frame, newdata)
        units = self._units if errors and self._coefficients.variance.method != "none" else None
        kind = ModelSurface if method == "model" else KaplanMeierPower
        return kind(self._estimate, self._breaks, covariates, units), labels

    def quantile(
        self,
        probs: ArrayLike,
        t1: ArrayLike,
        newdata: object = None,
        level: float = 0.95,
        *,
        after: ArrayLike | None = None,
        method: str = "model",
    ) -> pd.DataFrame:
        """Quantiles of the second time, given that the first event happens at ``t1``.

        Parameters
        ----------
        probs : array
            The shares that have had the second event. The paper's Table 2 gives the shares that have not.
        t1 : array
        newdata : table, optional
            As in :meth:`predict`.
        level : float
        after : array, optional
            Also condition on T2 > after. ``after=t1`` says that the second event had not come first.
        method : {"model", "kaplan-meier"}
            ``"kaplan-meier"`` is the paper's form: the Kaplan-Meier curve of the pairs still free of the first
            event after ``t1``, to the power of the cross-ratio. It takes no covariates.

        Returns
        -------
        DataFrame
            ``t1, prob, estimate, lower, upper``; NaN where the curve does not fall so far.
        """
        return _joint_survival.quantile(*self._surface(newdata, method=method), probs, t1, level, after, self._frame)

    def glance(self) -> pd.DataFrame:
        """The counts and the method, as one row."""
        return self._glance(
            n_strips=len(self._names),
            method=self.method,
            se_method=self._se_method,
            n_failed=self._n_failed,
            converged=not self._estimate.no_maximum.any(),
        )

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, the cross-ratios, and any Cox margins.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        first = self._frame.times[0].name
        facts = {
            "Method": f"{self.method}; strips of {first}, closed on the left",
            "Margins": f"{name_margins(self.margins)}; {MIDPOINT}",
            "Errors": f"{self._coefficients.variance.description}; intervals and z (against 1) on the log scale",
        }
        table = self._table("cross-ratio", level)
        reaching, events, _, double = self._estimate.problem.counts(np.ones(self.n))
        table = table.assign(reached=reaching, first=events, both=double)
        key = "reached: pairs that reach the strip. first: first events in it. both: of these, with a second event."
        irregular = [IRREGULAR] if (self.coef() < IRREGULAR_BELOW).any() else []
        return Summary(
            self.call,
            self._sample_facts() | facts,
            {f"Cross-ratio by {first}": table, **margin_tables(self.margins, level)},
            (key, *irregular, *strip_problems(self._estimate), *margin_notes(self.margins), *self._notes()),
        )

    def _compare(self, other: CrossRatioFit) -> HypothesisTest:
        require_same_margins(self._frame, other._frame, "their breaks")
        kept = np.isclose(self._breaks[:, None], other._breaks, rtol=1e-9, atol=0)
        if not kept.any(axis=0).all() or kept.any(axis=1).all():
            raise ArgumentError(
                f"One fit must have all the breaks of the other, and more; got {other.breaks} and {self.breaks}."
            )
        merged = np.flatnonzero(~kept.any(axis=1))
        names = self._coefficients.names
        test = self.wald(np.diff(np.eye(len(names)), axis=0)[merged])
        return replace(test, hypothesis=", ".join(f"{names[k]} = {names[k + 1]}" for k in merged))

    def plot(
        self,
        kind: str = "crossratio",
        ax: Axes | Sequence[Axes] | None = None,
        *,
        level: float = 0.95,
        conf_int: bool | None = None,
        breaks: ArrayLike | None = None,
        t1: ArrayLike | None = None,
        newdata: object = None,
        method: str = "model",
    ) -> Axes:
        """Draw the fit or a check of it, and return the axes.

        Parameters
        ----------
        kind : {"crossratio", "boxplot", "loglog", "conditional", "surface", "contour", "pairs"}
            ``"crossratio"``: the steps. ``"boxplot"``: for each strip, Kaplan-Meier percentiles (10, 25, 50, 75,
            90) of the second time, for pairs whose first event fell in it and for pairs that passed it.
            ``"loglog"``: for each strip, log(-log) curves of the former and of the pairs beyond its middle; they
            are parallel if the model holds. ``"conditional"``: survival given the first event at ``t1``.
            The two checks use the data alone and ignore covariates. The last three are as in :meth:`CopulaFit.plot`.
        ax : Axes, optional
            For ``"loglog"`` it may be a sequence with one for each strip; the first is returned.
        level : float
        conf_int : bool, optional
            Whether to draw intervals: by default on the steps, and not on the conditional curves.
        breaks : sequence of float, optional
            Other strips for the two checks. They are sharper on narrow strips.
        t1, newdata, method
            For ``"conditional"``, as in :meth:`quantile`.
        """
        check_choice("kind", kind, ("crossratio", "boxplot", "loglog", "conditional", *PAIR_PLOTS))
        if kind in PAIR_PLOTS and not isinstance(ax, Sequence | np.ndarray):
            return self._plot_of_pairs(kind, ax, newdata)
        if kind != "conditional" and (t1 is not None or newdata is not None or method != "model"):
            raise ArgumentError('t1, newdata and method are for kind="conditional".')
        if breaks is not None and kind not in ("boxplot", "loglog"):
            raise ArgumentError('breaks is for kind="boxplot" and kind="loglog".')
        cuts = self._breaks if breaks is None else check_breaks(breaks)
        if kind == "loglog":
            return _plots.log_log(ax, self._frame, cuts)
        if isinstance(ax, Sequence | np.ndarray):
            raise ArgumentError(f'kind="{kind}" draws on one Axes.')
        if kind == "boxplot":
            return _plots.boxes(ax, self._frame, cuts)
        if kind == "conditional":
            model = self._surface(newdata, bool(conf_int), method)
            return plot_conditional(ax, self, model, t1, level, bool(conf_int))
        return _plots.steps(ax, self._frame, cuts, self.tidy(level), conf_int is not False)
