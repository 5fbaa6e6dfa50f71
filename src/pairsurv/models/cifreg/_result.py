"""The result of ``cifreg``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_choice, check_flag, check_level
from pairsurv._types import Floats, Ints
from pairsurv.display import _plotting
from pairsurv.display._panels import Canvas, Choice, Groups, Labels, Panels
from pairsurv.inference._anova import nesting_contrasts
from pairsurv.inference._fit import Bootstrapped
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._intervals import LOG
from pairsurv.inference._joint_survival import check_size, in_blocks, warn_past_follow_up
from pairsurv.inference._summary import Summary
from pairsurv.margins._margin import Covariates
from pairsurv.models._margin_fit import coefficient_problems
from pairsurv.models._subjects import subject_names, subjects
from pairsurv.models.cifreg._estimator import FineGray
from pairsurv.numerics._segments import centred_within

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With a band, each drawn time costs a pass over the rows.
_DRAWN_TIMES = 200


@dataclass(frozen=True, repr=False, eq=False)
class CifRegFit(Bootstrapped):
    """Fine and Gray's model, from :func:`cifreg`. The coefficients are log subdistribution hazard ratios.

    Attributes
    ----------
    cause : str
        The cause whose incidence is modelled.
    """

    cause: str
    _estimate: FineGray

    @property
    def method(self) -> str:
        """``"fine-gray"``."""
        return "fine-gray"

    @property
    def _estimate_name(self) -> str:
        return "log subdistribution hazard ratio"

    @property
    def _ratio_name(self) -> str:
        return "subdistribution hazard ratio"

    def _influence(self) -> Floats:
        return self._estimate.coefficient_influence

    def _event_counts(self) -> dict[str, int]:
        n_event = int(self._estimate.data.sets.event.sum())
        return {"n_event": n_event, "n_competing": int(self._frame.times[0].event.sum()) - n_event}

    def _compare(self, other: CifRegFit) -> HypothesisTest:
        """A Wald test, since the weights make the partial likelihood no likelihood."""
        larger = self._frame.sides[0]
        smaller = other._frame.sides[0]
        same_strata = np.array_equal(larger.design.stratum, smaller.design.stratum)
        same_offset = np.array_equal(larger.design.offset, smaller.design.offset)
        if self.cause != other.cause or not same_strata or not same_offset:
            raise ArgumentError("The fits differ in their cause, strata or offset, so they are not nested.")
        contrasts = nesting_contrasts(other._within_strata(), self._within_strata())
        keep = self._estimate.estimable
        hypothesis = f"~ {smaller.text} against ~ {larger.text}"
        return self._wald(contrasts @ np.eye(len(keep))[keep], np.zeros(len(contrasts)), hypothesis)

    def _within_strata(self) -> Floats:
        """The estimable columns less their strata's means, which the baselines absorb."""
        design = self._frame.sides[0].design
        return centred_within(design.stratum, design.matrix[self._estimate.estimable])

    def glance(self) -> pd.DataFrame:
        """The counts and the conventions, as one row."""
        return self._glance(cause=self.cause, n_failed=self._n_failed)

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions and the coefficients.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        frame = self._frame
        facts = self._sample_facts()
        counts = self._event_counts()
        facts["Events"] = f"{counts['n_event']:,} of the cause {self.cause}, {counts['n_competing']:,} competing"
        if frame.sides[0].encoder.has_strata:
            facts["Strata"] = f"{len(frame.sides[0].encoder.strata):,}"
        groups = frame.extras["censoring"]
        facts["Censoring"] = "one Kaplan-Meier curve for all"
        if groups.encoder.has_strata:
            facts["Censoring"] = f"a Kaplan-Meier curve in each of {len(groups.encoder.strata):,} groups: {groups.text}"
        facts["Ties"] = "Breslow; a censoring comes after an event at the same time"
        facts["Errors"] = self._coefficients.variance.description
        tables = {}
        if len(self._names):
            table = self._table("coef", level)
            with np.errstate(over="ignore"):
                table.insert(1, "exp(coef)", np.exp(table["coef"]))
            tables["Log subdistribution hazard ratios"] = table
        problems = coefficient_problems(frame, self._estimate)  # type: ignore[arg-type]
        return Summary(self.call, facts, tables, (*problems, *self._notes()))

    def predict(self, times: ArrayLike, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """The cumulative incidence of the cause, with columns ``time, estimate, se, lower, upper``.

        The errors come from the influence function, also if those of the coefficients are the bootstrap's.

        Parameters
        ----------
        times : float or array
        newdata : table, optional
            All the times are given for each row, which a column ``row`` names. Without it, they are given for each
            stratum, at R's reference covariates (0 for indicators, otherwise the mean).
        level : float
            The intervals are formed on the log(-log) scale of one less the incidence.
        """
        (covariates,), labels = subjects(self._frame, newdata)
        grid = self._frame.times[0].check_times("times", times).ravel()
        check_size(len(grid) * len(covariates))
        subject = np.repeat(np.arange(len(covariates)), len(grid))
        grid = np.tile(grid, len(covariates))
        covariates = covariates.take(subject)
        values = self._incidence(grid, covariates, level, errors=self._se_method != "none")
        ends = self._estimate.data.last_times[covariates.stratum]
        warn_past_follow_up("a time", grid, ends, 1 - values["estimate"].to_numpy())
        return pd.concat([values, labels.iloc[subject].reset_index(drop=True)], axis=1)

    def _incidence(self, times: Floats, covariates: Covariates, level: float, errors: bool) -> pd.DataFrame:
        check_level(level)
        estimate = self._estimate
        slots = estimate.data.sets.locate(times, covariates.stratum)
        matrix, risk = estimate.relative(covariates)
        hazard = estimate.baseline[slots] * risk
        se = np.full(len(times), np.nan)
        df = np.full(len(times), np.inf)
        if errors and len(times) and not estimate.no_maximum.any():
            variance, df = self._hazard_variance(slots, matrix)
            se = risk * np.sqrt(variance)
        lower, upper = LOG.interval(hazard, se, level, df)
        columns = {"time": times, "estimate": -np.expm1(-hazard), "se": se * np.exp(-hazard)}
        return pd.DataFrame(columns | {"lower": -np.expm1(-lower), "upper": -np.expm1(-upper)})

    def _hazard_variance(self, slots: Ints, matrix: Floats) -> tuple[Floats, Floats]:
        """That of m subjects' cumulative hazards over their relative risks, and its degrees of freedom.

        Subjects share the baseline's influence, so only each distinct slot costs a pass over the rows.
        """
        estimate = self._estimate
        units = self._units
        distinct, which = np.unique(slots, return_inverse=True)
        of_coefficients = units.contributions(estimate.standardised_influence)

        def moments(block: slice) -> Floats:
            influence = estimate.baseline_influence(distinct[block])
            parts = units.contributions(influence)
            return np.vstack([np.square(parts).sum(axis=1), units.df(influence), of_coefficients @ parts.T])

        width = self.n + len(estimate.data.slot_of_place)
        found = in_blocks(len(distinct), width, moments)[:, which]
        slopes = matrix * estimate.baseline[slots]
        shared = 2 * found[2:] + of_coefficients @ of_coefficients.T @ slopes
        df = np.minimum(found[1], self._coefficients.variance.least_df)
        return np.maximum(found[0] + np.sum(slopes * shared, axis=0), 0.0), df

    def plot(
        self,
        kind: str = "incidence",
        ax: Axes | Sequence[Axes] | None = None,
        *,
        newdata: object = None,
        conf_int: bool = True,
        level: float = 0.95,
        groups: Groups = None,
        labels: Labels = None,
        panels: Panels = False,
    ) -> Axes:
        """Draw the cumulative incidence of each subject, and return the axes.

        Parameters
        ----------
        kind : {"incidence"}
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        newdata : table, optional
            As in :meth:`predict`.
        conf_int : bool
            Whether to shade the pointwise intervals.
        level : float
            The confidence level.
        groups, labels, panels
            As in :meth:`SurvFit.plot`.
        """
        check_choice("kind", kind, ("incidence",))
        check_flag("conf_int", conf_int)
        (covariates,), whose = subjects(self._frame, newdata)
        data = self._estimate.data
        band = conf_int and self._se_method != "none"
        titles = (self._frame.times[0].name, f"Cumulative incidence of {self.cause}")
        canvas = Canvas(ax, subject_names(whose), Choice(groups, labels, panels), *titles)
        for group in canvas.shown:
            subject = group.index
            stratum = covariates.stratum[subject]
            steps = data.sets.times_of(stratum)
            if len(steps) > _DRAWN_TIMES:
                steps = np.quantile(steps, np.linspace(0, 1, _DRAWN_TIMES), method="lower")
            times = np.unique([0.0, *steps, data.last_times[stratum]])
            curve = self._incidence(times, covariates.take(np.full(len(times), subject)), level, band)
            _plotting.step_curve(group.ax, times, curve, group.label, band, canvas.style(group))
        for panel in canvas.axes:
            panel.set_ylim(bottom=0)
        return canvas.finish()
