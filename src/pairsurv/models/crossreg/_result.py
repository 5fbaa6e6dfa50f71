"""The result of ``crossreg``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, DataError, check_choice, check_level, listing
from pairsurv._types import Bools, Floats
from pairsurv.formula._baseline import Baseline
from pairsurv.inference import _joint_survival
from pairsurv.inference._anova import nesting_contrasts
from pairsurv.inference._fit import Bootstrapped
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._summary import Summary
from pairsurv.models._subjects import read_newdata, reference_subjects, row_labels
from pairsurv.models.crossratio._result import CrossRatioFit
from pairsurv.models.crossreg import _plots
from pairsurv.models.crossreg._estimator._estimate import CrossRegEstimate, solve
from pairsurv.models.crossreg._estimator._layout import CrossRegProblem
from pairsurv.models.crossreg._matching import STEP, Matching
from pairsurv.models.crossreg._predictions import RatioSurface

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOUBLES_PER_COEFFICIENT = 10
# A standard error that is short by this share takes about one point from the coverage of a 95% interval.
_NOTABLE_GROWTH = 0.05


@dataclass(frozen=True)
class CrossRegModel:
    """The baseline, the matching and the problem that the call's arguments led to."""

    baseline_text: str
    baseline: Baseline
    matching: Matching
    bins: int | None
    problem: CrossRegProblem


def masked_influence(estimate: CrossRegEstimate) -> Floats:
    assert estimate.influence is not None
    return np.where(estimate.has_maximum[:, None], estimate.influence, np.nan)


def problems(names: Sequence[str], estimate: CrossRegEstimate, collapsed: Bools) -> list[str]:
    """A sentence on each kind of coefficient that cannot be trusted."""
    labels = np.array(names, dtype=object)
    notes = []
    if estimate.no_maximum.any():
        notes.append(
            f"The likelihood has no interior maximum in {listing(labels[estimate.no_maximum])}: the value shown is "
            "where the search stopped, and has no standard error. Some level or region of time has no double event, "
            "or nothing else. Merge levels or strips, or use fewer terms."
        )
    if collapsed.any():
        notes.append(f"There are too few pairs or clusters for a standard error of {listing(labels[collapsed])}.")
    return notes


@dataclass(frozen=True, repr=False, eq=False)
class CrossRegFit(Bootstrapped):
    """A proportional cross-ratio regression, from :func:`crossreg`.

    The coefficients are on the log scale, the baseline's first. One that the data cannot tell from those before it
    is NaN. The method estimates no margins.

    Examples
    --------
    >>> import pairsurv as ps
    >>> eyes = ps.datasets.load("retinopathy")
    >>> fit = ps.crossreg("Surv2(x1, d1, x2, d2) ~ type", eyes)
    >>> fit.confint().round(2)
                 lower  upper
    (Intercept)   0.26   1.19
    typeadult    -0.83   0.78
    """

    _model: CrossRegModel
    _estimate: CrossRegEstimate
    _collapsed: Bools

    @property
    def method(self) -> str:
        """How pairs are matched on their covariates: ``"exact"``, ``"blocks"`` or ``"kernel"``."""
        matching = self._model.matching
        if matching.blocked:
            return "blocks"
        return "kernel" if matching.bandwidths else "exact"

    @property
    def bandwidth(self) -> dict[str, float]:
        """For each covariate that is not matched exactly, the standard deviation of its kernel or within its blocks."""
        return dict(self._model.matching.bandwidths)

    @cached_property
    def _with_influence(self) -> CrossRegEstimate:
        if self._estimate.influence is not None:
            return self._estimate
        return solve(self._model.problem, self._frame.weights, influence=True)

    def _influence(self) -> Floats:
        return masked_influence(self._with_influence)

    @cached_property
    def _with_leverage(self) -> Floats:
        assert self._estimate.influence is not None
        return self._units.contributions_with_leverage(
            self._estimate.influence * self._model.matching.growth, self._estimate.has_maximum
        )

    @cached_property
    def _covariance_root(self) -> Floats:
        estimate = self._estimate
        replicates = self._coefficients.variance.replicates
        unknown = self._collapsed
        if self._coefficients.variance.method == "leverage":
            deviations = np.nan_to_num(self._with_leverage).T
        elif estimate.influence is not None:
            growth = self._model.matching.growth if self._corrected else 1.0
            deviations = self._units.contributions(estimate.influence * growth).T
        elif replicates is not None and len(replicates.values) - replicates.n_failed > 1:
            good = np.nan_to_num(replicates.values[~np.isnan(replicates.values).all(axis=1)])
            deviations = (good - good.sum(axis=0) / max(len(good), 1)) / np.sqrt(max(len(good) - 1, 1))
            unknown = unknown | estimate.no_maximum
        else:
            return np.empty((0, len(unknown)))
        return np.where(unknown, np.nan, np.linalg.qr(deviations, mode="r"))

    def _surface(self, newdata: object) -> tuple[RatioSurface, pd.DataFrame]:
        if newdata is None:
            covariates = reference_subjects(self._frame).matrix[:, :1]
            labels = pd.DataFrame(index=range(1))
        else:
            # The strata share one cross-ratio, so new rows need not say which is theirs.
            table = read_newdata(newdata)
            encoder = self._frame.sides[0].encoder
            encoder = replace(encoder, terms=replace(encoder.terms, strata=()))
            covariates = encoder.encode_new(table).matrix
            labels = row_labels(table)
        ends = np.array([x.time.max() for x in self._frame.times])
        df = self._coefficients.variance.least_df
        return RatioSurface(self._model.baseline, self._estimate, covariates, self._covariance_root, ends, df), labels

    def predict(
        self, t1: ArrayLike, t2: ArrayLike, newdata: object = None, type: str = "crossratio", level: float = 0.95
    ) -> pd.DataFrame:
        """The cross-ratio, with its standard error and an interval formed on the log scale.

        Parameters
        ----------
        t1, t2 : array
            They broadcast against each other. Beyond the events, the baseline's terms are extrapolated.
        newdata : table, optional
            All the points are given for each row, which a column ``row`` names. Without it, they are given at R's
            reference covariates (0 for indicators, otherwise the mean).
        type : {"crossratio"}
            The only type, since the model has no margins.
        level : float

        Returns
        -------
        DataFrame
            ``t1, t2, estimate, se, lower, upper``. The estimate is NaN if it depends on a NaN coefficient.

        Examples
        --------
        >>> import pairsurv as ps
        >>> women = ps.datasets.load("menopause")  # simulated
        >>> fit = ps.crossreg("Surv2(x1, d1, x2, d2) ~ 1", women, baseline="t1 + I(t1^2)")
        >>> fit.predict([38, 46], 52)["estimate"].round(1).tolist()
        [1.1, 2.8]
        """
        return _joint_survival.predict(*self._surface(newdata), t1, t2, type, level, None, None, frame=self._frame)

    def glance(self) -> pd.DataFrame:
        """The counts and the settings, as one row. ``bins`` is 0 if the times are exact."""
        matching = self._model.matching
        return self._glance(
            n_groups=matching.n_groups,
            n_blocks=len(matching.profiles.group) if matching.blocked else 0,
            n_smoothed=len(matching.bandwidths),
            bins=self._model.bins or 0,
            se_method=self._se_method,
            n_failed=self._n_failed,
            iterations=self._estimate.iterations,
            converged=not self._estimate.no_maximum.any(),
        )

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, how each covariate was matched, and the coefficients.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        model = self._model
        first, second = self._frame.times
        times = "exact"
        if model.bins is not None:
            times = "events in {:,} by {:,} quantile bins".format(*(len(axis.times) for axis in model.problem.axes))
            if model.problem.smoothed:
                times += f", smoothed covariates in steps of {STEP:g} bandwidths"
        times += "; tied events are counted together, by Breslow's rule"
        if self._frame.terminal is not None:
            times += "; cells in which the two times are equal are left out"
        facts = {
            "Baseline": f"{model.baseline_text}, where t1 is {first.name} and t2 is {second.name}",
            "Matching": model.matching.describe(),
            "Times": times,
            "Errors": self._coefficients.variance.description,
        }
        causes = self._frame.source.events
        if causes:
            facts["Cause"] = f"{' and '.join(dict.fromkeys(causes))}; the cross-ratio is that of cause-specific hazards"
        table = self._table("coef", level)
        with np.errstate(over="ignore"):
            table.insert(1, "exp(coef)", np.exp(table["coef"]))
        split = len(model.baseline.names)
        notes = problems(self._coefficients.names, self._estimate, self._collapsed)
        tables = {"Log baseline cross-ratio": table.iloc[:split], "Covariates": table.iloc[split:]}
        if model.baseline.variables and not model.baseline.levels:  # a slope in time is no cross-ratio
            tables["Log baseline cross-ratio"] = table.iloc[:split].drop(columns="exp(coef)")
        if self._estimate.aliased.any():
            aliased = listing(self._names[self._estimate.aliased])
            notes.append(f"NaN: where the data have information, {aliased} is constant or collinear.")
        tables = {heading: part for heading, part in tables.items() if len(part)}
        return Summary(self.call, self._sample_facts() | facts, tables, (*notes, *self._cautions(), *self._notes()))

    def _cautions(self) -> Iterator[str]:
        """Why the standard errors may be too small."""
        doubles = self._frame.weights[self._model.problem.doubles]
        se = self.se()
        n_double = doubles.sum() if self._units.are_counts else len(doubles)
        if n_double < _DOUBLES_PER_COEFFICIENT * se.notna().sum():
            yield (
                f"With {n_double:,.0f} double event(s), fewer than {_DOUBLES_PER_COEFFICIENT} for each coefficient, "
                "the standard errors can be much too small."
            )
        if self._coefficients.variance.method == "influence" and se.notna().any() and not self._corrected:
            growth = np.linalg.norm(self._with_leverage, axis=1) / se - 1
            short = growth > _NOTABLE_GROWTH
            if short.any():
                yield (
                    f"For {listing(se.index[short])}, a few pairs or clusters hold much of the variance, so the "
                    f'interval is too narrow. se="leverage" corrects that, here by up to {growth.max():.0%}.'
                )

    def _design_at(self, t1: Floats, t2: Floats) -> Floats:
        """The estimable columns: at these times for the first pair, then at the first of them for every pair."""
        baseline = self._model.baseline.at(t1, t2)
        covariates = self._frame.sides[0].design.matrix
        times = np.concatenate([baseline, np.repeat(baseline[:, :1], self.n, axis=1)], axis=1)
        pairs = np.concatenate([np.repeat(covariates[:, :1], len(t1), axis=1), covariates], axis=1)
        return np.concatenate([times, pairs])[~self._estimate.aliased]

    def _compare(self, other: CrossRegFit) -> HypothesisTest:
        profiles = self._model.matching.profiles
        group = profiles.group[profiles.of_pair]
        if np.unique([group, other._frame.sides[0].design.stratum], axis=1).shape[1] > group.max() + 1:
            raise ArgumentError("The fits are not nested: the larger one does not match on the smaller one's strata.")
        first, second = self._frame.times
        both = first.event & second.event
        points = np.array([first.time[both], second.time[both]])
        designs = other._design_at(*points), self._design_at(*points)
        with suppress(DataError):  # a term such as log(t2 - t1) is defined on part of the plane only
            events = [times.time[times.event] for times in self._frame.times]
            points = np.hstack([points, [np.resize(x, max(map(len, events))) for x in events]])
            designs = other._design_at(*points), self._design_at(*points)
        if not all(design.any(axis=1).all() for design in designs):
            raise ArgumentError("A baseline term is 0 at all the events, so the fits cannot be compared. Use wald().")
        contrasts = nesting_contrasts(*designs)
        keep = ~self._estimate.aliased
        contrasts[np.abs(contrasts) < 1e-10 * np.linalg.norm(designs[1], axis=1)] = 0.0
        models = [f"~ {fit._frame.sides[0].text} (baseline {fit._model.baseline_text})" for fit in (other, self)]
        return self._wald(contrasts @ np.eye(len(keep))[keep], np.zeros(len(contrasts)), " against ".join(models))

    def plot(
        self,
        kind: str = "crossratio",
        ax: Axes | None = None,
        *,
        t1: ArrayLike | None = None,
        t2: ArrayLike | None = None,
        newdata: object = None,
        level: float = 0.95,
        conf_int: bool = True,
        overlay: CrossRatioFit | None = None,
    ) -> Axes:
        """Draw the fitted cross-ratio over the range of the events, and return the axes.

        Nothing is drawn where no pair is at risk, nor beyond the diagonal if the events always come in one order.

        Parameters
        ----------
        kind : {"crossratio", "surface"}
            ``"crossratio"``: curves along one time, with pointwise bands. ``"surface"``: a heat map over both.
        ax : Axes, optional
        t1, t2 : array, optional
            For the curves, give one of them: the values at which that time is held. By default the curves run along
            t1, at the quartiles of the second events; or along t2, if the baseline has that time alone.
        newdata : table, optional
            As in :meth:`predict`. The heat map takes one row.
        level : float
        conf_int : bool
            Whether the curves have bands.
        overlay : CrossRatioFit, optional
            A fit of :func:`crossratio`, drawn as steps, or on the heat map as a band of strips in the same colours.
        """
        check_choice("kind", kind, ("crossratio", "surface"))
        check_level(level)
        if not isinstance(overlay, CrossRatioFit | None):
            raise ArgumentError(f"overlay must be a fit from crossratio(); got a {type(overlay).__name__}.")
        surface, labels = self._surface(newdata)
        if kind == "crossratio":
            return _plots.curves(ax, self._frame, surface, labels, (t1, t2), level if conf_int else None, overlay)
        if t1 is not None or t2 is not None or len(labels) > 1:
            raise ArgumentError('kind="surface" takes no t1 or t2, and newdata with one row.')
        return _plots.heat_map(ax, self._frame, surface, overlay)
