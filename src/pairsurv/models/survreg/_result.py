"""The result of ``survreg``, and of a parametric margin of ``survcopula``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, FitError, check_choice, listing
from pairsurv._types import Bools, Floats
from pairsurv.display import _plotting
from pairsurv.display._panels import Canvas, Choice, Groups, Labels, Panels
from pairsurv.frames._frame import Frame
from pairsurv.inference._anova import SAME_MODEL, nesting_contrasts
from pairsurv.inference._fit import CoefficientFit, Coefficients
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test, outcome
from pairsurv.inference._intervals import LOG, survival_columns
from pairsurv.inference._joint_survival import warn_past_follow_up
from pairsurv.inference._quantiles import check_probs
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance
from pairsurv.margins._distributions import Spline
from pairsurv.margins._margin import Curves
from pairsurv.margins._parametric import Parametric, ParametricCurves
from pairsurv.margins._parametric_model import ParametricModel
from pairsurv.margins._path import CovariatePath
from pairsurv.models._margin_fit import QUARTILES, MarginFit, coefficient_problems
from pairsurv.models._subjects import for_each_subject, paths, subject_names
from pairsurv.models.survreg import _means, _plots
from pairsurv.models.survreg._nesting import (
    ON_SHARED_KNOTS,
    locations,
    on_shared_knots,
    require_highest,
    require_special_case,
    same_baselines,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Estimation:
    """How the margin's parameters were estimated: alone, or with a copula."""

    curves: ParametricCurves
    covariance: Floats  # of the parameters
    influence_of: Callable[[Floats], Floats]  # from a gradient in them
    units: Units
    index: pd.Index  # of those units
    joint: str = ""  # how, if with a copula
    problems: tuple[str, ...] = ()  # of that fit


def failure_note(frame: Frame, curves: Curves) -> list[str]:
    note = (
        f"The fit of {frame.responses[0]} did not converge: {curves.failure}. Its values are not estimates, and have "
        "no standard errors. Try a distribution with fewer parameters."
    )
    return [note] if curves.failure else []


def coefficients_of(frame: Frame, curves: ParametricCurves, variance: Variance) -> Coefficients:
    """``variance`` is that of all rows of the model's ``to_user``."""
    model = curves.model
    (side,) = frame.sides
    shapes = []
    for stratum in side.encoder.strata:
        suffix = f"[{stratum}]" if side.encoder.has_strata else ""
        for name in model.distribution.names:
            shapes.append(f"{name[:-1]}{suffix})" if name.endswith(")") else name + suffix)
    names = (*("(Intercept)", *side.encoder.strata[1:])[: model.n_intercepts], *side.design.names, *shapes)
    kept = np.append(model.kept, np.ones(model.n_shapes, dtype=bool))
    unknown = ~kept | np.append(curves.runaway, curves.at_bound[len(curves.point) - model.n_shapes :])
    return Coefficients(names, np.where(kept, model.to_user @ curves.point, np.nan), variance.without(unknown))


def survreg_result(call: str, frame: Frame, estimate: Parametric, robust: bool | str | None) -> SurvRegFit:
    units = Units.of(frame)
    to_user = estimate.model.to_user
    covariance = estimate.model_covariance
    variance = Variance("information", to_user @ covariance @ to_user.T, "from the information matrix")
    if units.wants_robust(robust):
        units = replace(Units.of(frame, rows_are_units=True), corrected=robust == "corrected")
        influence = estimate.influence_of(np.eye(len(covariance)))
        least = 1e-12 * np.diag(variance.covariance)
        variance = Variance.sandwich(units, to_user @ influence, "robust (sandwich)").unless_vanished(least)
        covariance = units.covariance(influence)
    estimation = Estimation(estimate, covariance, estimate.influence_of, units, frame.index)
    return SurvRegFit(call, frame, coefficients_of(frame, estimate, variance), estimation)


@dataclass(frozen=True, repr=False, eq=False)
class SurvRegFit(CoefficientFit, MarginFit):
    """A parametric model for one event time, from :func:`survreg` or as a margin of :func:`survcopula`.

    The coefficients are the intercept and the covariates' effects, and then the shapes of the distribution:
    ``Log(scale)`` as in R's summary, Gompertz's ``shape``, or the spline's slopes.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.survreg("Surv(x1, d1) ~ 1", ps.datasets.load("kidney"))
    >>> fit.quantile(0.5)[["estimate", "lower", "upper"]].round(1)
       estimate  lower  upper
    0      77.0   47.6  124.6
    """

    _estimation: Estimation

    @property
    def _curves(self) -> ParametricCurves:
        return self._estimation.curves

    @property
    def method(self) -> str:
        """``"mle"``."""
        return "mle"

    @property
    def dist(self) -> str:
        """The name of the distribution."""
        return self._curves.model.distribution.name

    @property
    def scale(self) -> pd.Series:
        """R's scale in each stratum, for the four distributions that R has."""
        distribution = self._curves.model.distribution
        if not distribution.accelerated:
            raise ArgumentError(f"The {distribution.title} model has no scale. Its shapes are in coef().")
        logs = (
            self._coefficients.estimate[-distribution.n_strata :]
            if distribution.names
            else np.zeros(distribution.n_strata)
        )
        return pd.Series(np.exp(logs), pd.Index(self._frame.sides[0].encoder.strata, dtype=object), name="scale")

    @property
    def knots(self) -> pd.DataFrame:
        """The times of a spline's knots, with a row for each stratum."""
        distribution = self._curves.model.distribution
        if not isinstance(distribution, Spline):
            raise ArgumentError('Only dist="spline" has knots.')
        return pd.DataFrame(np.exp(distribution.knots), pd.Index(self._frame.sides[0].encoder.strata, dtype=object))

    @property
    def _title(self) -> str:
        distribution = self._curves.model.distribution
        if isinstance(distribution, Spline):
            return f"{distribution.title} with {len(distribution.names)} df"
        return distribution.title

    @property
    def _ratio_name(self) -> str:
        return "time ratio" if self._curves.model.distribution.accelerated else "hazard ratio"

    @property
    def _estimate_name(self) -> str:
        return f"log {self._ratio_name}"

    @property
    def _is_effect(self) -> Bools:
        is_effect = np.zeros(len(self._names), dtype=bool)
        is_effect[self._curves.covariates] = True
        return is_effect

    def _influence(self) -> Floats:
        unknown = np.isnan(self._coefficients.estimate)[:, None]
        return np.where(unknown, np.nan, self._estimation.influence_of(self._curves.model.to_user))

    def influence(self) -> pd.DataFrame:
        """The derivative of each coefficient (columns) in the weight of each row used, or in a joint fit each pair."""
        influence = self._estimation.units.in_case_weights(self._influence())
        return pd.DataFrame(influence.T, self._estimation.index, self._names, copy=True)

    @property
    def _has_hazard_ratios(self) -> bool:
        distribution = self._curves.model.distribution
        return (
            not distribution.accelerated
            or distribution.name == "exponential"
            or (distribution.name == "weibull" and distribution.n_strata == 1)
        )

    def hazard_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Each covariate's hazard ratio, with columns ``estimate, se, lower, upper``.

        They exist for the exponential, Gompertz and spline models, and for a Weibull model with one scale.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        if not self._has_hazard_ratios:
            raise ArgumentError("The hazards of this model are not proportional. exp(coef()) gives time ratios.")
        effects = self._curves.covariates
        variance = self._coefficients.variance
        logs = self._coefficients.estimate[effects]
        slopes = np.eye(len(self._names))[effects]
        if self._curves.model.distribution.accelerated:
            logs = -logs / self.scale.iloc[0]
            slopes = -slopes / self.scale.iloc[0]
            slopes[:, effects.stop :] = -logs[:, None]
        se = (
            np.sqrt(np.sum(slopes @ np.nan_to_num(variance.covariance) * slopes, axis=1))
            + 0 * self.se().to_numpy()[effects]
        )
        with np.errstate(over="ignore", invalid="ignore"):
            ratios = np.exp(logs)
            lower, upper = LOG.interval(ratios, ratios * se, level, variance.least_df)
            return pd.DataFrame(
                {"estimate": ratios, "se": ratios * se, "lower": lower, "upper": upper}, self._names[effects]
            )

    def _log_hazard_se(self, slopes: Floats) -> Floats:
        return np.sqrt(np.maximum(np.sum(slopes * (self._estimation.covariance @ slopes), axis=0), 0.0))

    def _survival(self, times: Floats, path: CovariatePath, level: float) -> dict[str, Floats]:
        hazards, slopes = self._hazard_and_slope(times, path)
        survival = np.exp(-hazards)
        se = survival * np.nan_to_num(hazards) * self._log_hazard_se(slopes)
        return survival_columns(survival, se, level, "log-log", self._coefficients.variance.least_df)

    def _hazard_and_slope(self, times: Floats, path: CovariatePath) -> tuple[Floats, Floats]:
        """The cumulative hazards (m,) along the paths, and the derivatives (p, m) of their logs."""
        if path.is_constant:
            return self._curves.cumulative_hazard_and_slope(times, path.last)
        hazards = np.zeros(len(times))
        gradient = np.zeros((len(self._curves.point), len(times)))
        for sign, end, piece in path.ends(times):
            part, slope = self._curves.cumulative_hazard_and_slope(np.maximum(end, 0.0), piece)
            hazards += sign * part
            gradient += sign * np.nan_to_num(part) * slope
        return hazards, np.divide(gradient, hazards, out=np.zeros(gradient.shape), where=hazards > 0)

    def _log_time_se(self, times: Floats, path: CovariatePath) -> Floats:
        """The error of a log quantile is that of the log cumulative hazard, over its derivative in the log time."""
        hazards, slopes = self._hazard_and_slope(times, path)
        log_hazards, steepness = self._curves.steepness(times, path.at(times))
        if not path.is_constant:
            steepness = steepness * np.exp(log_hazards) / hazards
        return self._log_hazard_se(slopes) / steepness

    def _for_each(self, values: Floats, newdata: object) -> tuple[Floats, CovariatePath, pd.DataFrame]:
        return for_each_subject(values, *paths(self._frame, newdata))

    def predict(
        self, times: ArrayLike, newdata: object = None, level: float = 0.95, *, after: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Survival at ``times``, with columns ``time, estimate, se, lower, upper``.

        Parameters
        ----------
        times : array
            Past the last observed time a curve rests on the distribution alone, and there is a warning.
        newdata : table, optional
            A curve for each row, named in a column ``row``. Without it, the curve of R's reference covariates
            (0 for indicators, otherwise the mean) in each stratum. Paths are as in :meth:`CoxFit.predict`.
        level : float
            The intervals are on the log(-log) scale.
        after : float or array, optional
            Condition on being free of the event at this time: one for all, or one for each of ``times``. It is given
            in a last column.
        """
        (seen,) = self._frame.times
        wanted = seen.check_times("times", times).ravel()
        so_far = None if after is None else seen.check_times("after", after).ravel()
        if so_far is not None:
            if len(so_far) not in (1, len(wanted)) or not np.isfinite(so_far).all():
                raise ArgumentError(f"after must be one finite time, or one for each of times; got {after!r}.")
            so_far = np.broadcast_to(so_far, wanted.shape)
        grid, path, labels = self._for_each(wanted, newdata)
        if so_far is None:
            values = self._survival(grid, path, level)
        else:
            so_far = np.resize(so_far, len(grid))
            values = self._survival_after(so_far, grid, path, level)
            labels = labels.assign(after=so_far)
        warn_past_follow_up("a time", grid, self._curves.last_times[path.at(grid).stratum], values["estimate"])
        return pd.concat([pd.DataFrame({"time": grid, **values}), labels], axis=1)

    def _survival_after(self, after: Floats, times: Floats, path: CovariatePath, level: float) -> dict[str, Floats]:
        start, start_slopes = self._hazard_and_slope(after, path)
        end, end_slopes = self._hazard_and_slope(np.maximum(times, after), path)
        # Hazards are capped where survival is 0 in any case, and nothing can be conditioned on that.
        survival = np.where(start < 1e12, np.exp(-np.maximum(end - start, 0.0)), np.nan)
        gradient = np.where(survival > 0, end, 0.0) * end_slopes - start * start_slopes
        se = survival * self._log_hazard_se(gradient)
        return survival_columns(survival, se, level, "log-log", self._coefficients.variance.least_df)

    def mean(self, newdata: object = None, level: float = 0.95, *, horizon: ArrayLike | None = None) -> pd.DataFrame:
        """The mean time to the event, for the subjects of :meth:`predict`.

        The columns are ``estimate, se, lower, upper``, and last ``extrapolated``. That is the share of the mean which
        lies past the end of follow-up, and so rests on the distribution alone; above 20% there is a warning. A mean is
        infinite if the curve levels off, or is log-logistic with a scale of 1 or more.

        Parameters
        ----------
        newdata : table, optional
            The covariates, with a row for each subject. They cannot change with time.
        level : float
            The intervals are on the log scale, or with a horizon on the logit of the mean's share of it.
        horizon : float, optional
            Count only up to this time, which gives the restricted mean.

        Examples
        --------
        >>> import pairsurv as ps
        >>> fit = ps.survreg("Surv(x1, d1) ~ 1", ps.datasets.load("kidney"), "exponential")
        >>> fit.mean()["estimate"].round(1).tolist()  # the total time over the number of events
        [132.7]
        """
        limit = np.inf
        if horizon is not None:
            limits = self._frame.times[0].check_times("horizon", horizon)
            if limits.shape != (1,) or not limits[0] > 0:
                raise ArgumentError(f"horizon must be one positive time; got {horizon!r}.")
            limit = float(limits[0])
        path, labels = paths(self._frame, newdata)
        if not path.is_constant:
            raise ArgumentError("mean() needs covariates that do not change with time. Give each subject one row.")
        table = _means.mean_columns(
            self._curves, path.last, limit, self._estimation.covariance, level, self._coefficients.variance.least_df
        )
        return pd.concat([table.drop(columns="extrapolated"), labels, table["extrapolated"]], axis=1)

    def quantile(self, probs: ArrayLike = QUARTILES, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """The times by which the shares ``probs`` have had the event, for the subjects of :meth:`predict`.

        The columns are ``prob, estimate, se, lower, upper``, with intervals on the log scale; and ``extrapolated``,
        which says whether the time lies past the end of follow-up.

        Parameters
        ----------
        probs : float or array
            Shares between 0 and 1.
        newdata : table, optional
            The covariates, with a row for each subject.
        level : float
            The confidence level.
        """
        shares, path, labels = self._for_each(check_probs(probs), newdata)
        times, reached = path.time_at(self._curves, -np.log1p(-np.where(shares < 1, shares, 0.5)))
        with np.errstate(all="ignore"):
            relative = self._log_time_se(times, path)
        times = np.where(reached & (shares < 1), times, np.nan)
        lower, upper = LOG.interval(times, times * relative, level, self._coefficients.variance.least_df)
        table = {"prob": shares, "estimate": times, "se": times * relative, "lower": lower, "upper": upper}
        return pd.concat([pd.DataFrame(table), labels], axis=1).assign(
            extrapolated=times > self._curves.last_times[path.at(times).stratum]
        )

    def plot(
        self,
        kind: str = "survival",
        ax: Axes | Sequence[Axes] | None = None,
        *,
        newdata: object = None,
        conf_int: bool = True,
        level: float = 0.95,
        groups: Groups = None,
        labels: Labels = None,
        panels: Panels = False,
    ) -> Axes:
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind : {"survival", "event"}
            The survival, or one minus it.
        ax : Axes, optional
        newdata : table, optional
            A curve for each row. Without it, the model's mean curve is drawn over Kaplan-Meier's or Turnbull's, for
            each group of the covariates if those are few, and otherwise for each stratum.
        conf_int, level
            Whether the curves of ``newdata`` have bands, and their level.
        groups, labels, panels
            For the curves of ``newdata``, as in :meth:`SurvFit.plot`.
        """
        check_choice("kind", kind, ("survival", "event"))
        titles = (self._frame.times[0].name, "Survival" if kind == "survival" else "Probability of the event")
        if newdata is None:
            if groups is not None or labels is not None or panels:
                raise ArgumentError("groups, labels and panels are for the curves of newdata.")
            canvas = Canvas(ax, [""], Choice(), *titles)
            _plots.over_the_data(canvas.axes[0], self._frame, self._curves, kind == "event")
        else:
            times = _plots.grid(self._frame, self._curves)
            path, whose = paths(self._frame, newdata)
            canvas = Canvas(ax, subject_names(whose), Choice(groups, labels, panels), *titles)
            for group in canvas.shown:
                values = pd.DataFrame(self._survival(times, path.take(np.full(len(times), group.index)), level))
                shown = values if conf_int else values[["estimate"]]
                _plots.smooth_curve(group.ax, times, shown, group.label, kind == "event")
        for panel in canvas.axes:
            _plotting.probability_axis(panel)
        return canvas.finish()

    def _problems(self) -> list[str]:
        curves = self._curves
        flat = self._names[len(self._names) - len(curves.point) :][curves.at_bound]
        note = f"For {self._frame.responses[0]}, {listing(flat)} is at its bound of 0, and the errors take it as known."
        notes = failure_note(self._frame, curves) + coefficient_problems(self._frame, curves)
        if len(flat):
            notes.append(note)
        return notes

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        distribution = self._curves.model.distribution
        table = self._table("coef", level)
        scale = "log time" if distribution.accelerated else "log hazard"
        heading = (
            f"{distribution.title[0].upper()}{distribution.title[1:]} model of {self._frame.times[0].name}, in {scale}"
        )
        if isinstance(distribution, Spline):  # its baseline's coefficients say nothing one by one
            table = table.iloc[self._curves.covariates]
        return {heading: table} if len(table) else {}

    def glance(self) -> pd.DataFrame:
        """The counts, the distribution, the log likelihood and AIC, as one row. A joint fit has those two itself."""
        curves = self._curves
        size = len(self._curves.point)
        log_lik = curves.log_likelihood if isinstance(curves, Parametric) else np.nan
        converged = not (curves.failure or curves.runaway.any() or self._estimation.problems)
        return self._glance(dist=self.dist, df=size, log_lik=log_lik, aic=2 * (size - log_lik), converged=converged)

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, the coefficients, and the hazard ratios where they exist.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        glance = self.glance().iloc[0]
        tables = self._tables(level)
        percent = f"{100 * level:g}%"
        facts = self._sample_facts() | censoring_facts(self._frame)
        facts |= {"Model": self._title + self._estimation.joint, "Errors": self._coefficients.variance.description}
        notes = [] if self._estimation.joint else [f"Log likelihood {glance['log_lik']:.2f}, AIC {glance['aic']:.2f}"]
        if len(self._curves.estimable) and self._has_hazard_ratios:
            headings = ["ratio", "se", f"lower {percent}", f"upper {percent}"]
            tables["Hazard ratios"] = self.hazard_ratios(level).set_axis(headings, axis=1)
        effects = np.eye(len(self._names))[self._curves.covariates][self._curves.estimable]
        if len(effects) and not np.isnan(self.se().to_numpy()[effects.any(axis=0)]).any():
            try:
                notes.append(f"Wald test of no effects: {outcome(self.wald(effects))}")
            except FitError as error:
                notes.append(str(error))
        return Summary(
            self.call, facts, tables, (*notes, *self._estimation.problems, *self._problems(), *self._notes())
        )

    def _compare(self, other: SurvRegFit) -> HypothesisTest:
        small = other._curves
        large = self._curves
        if not (isinstance(small, Parametric) and isinstance(large, Parametric)):
            return super()._compare(other)
        if small.failure or large.failure:
            raise FitError("One of the fits did not converge. See its summary.")
        assert isinstance(small.model, ParametricModel)
        assert isinstance(large.model, ParametricModel)
        require_special_case([small.model], [large.model])
        hypothesis = " against ".join(f"{fit._title} ~ {fit._frame.sides[0].text}" for fit in (other, self))
        size = len(large.point) - len(small.point)
        if same_baselines([small.model], [large.model]):
            contrasts = nesting_contrasts(locations([small.model]), locations([large.model]))
            if self._se_method == "influence":
                kept = np.eye(len(large.model.kept), len(self._names))[large.model.kept]
                return self._wald(contrasts @ kept, np.zeros(size), hypothesis)
            if other._se_method == "influence":
                raise ArgumentError("The smaller fit has robust errors and the larger has not. Give both one robust=.")
        if not size:
            raise ArgumentError(SAME_MODEL)
        if "influence" in (self._se_method, other._se_method):
            raise ArgumentError(OTHER_BASELINES)
        shared = on_shared_knots([small.model], [large.model])
        if shared is not None:
            large = shared[0].fit(self._frame.weights)
            hypothesis += ON_SHARED_KNOTS
            require_highest(large.search)
        return chi_square_test(
            "Likelihood-ratio test", hypothesis, 2 * (large.log_likelihood - small.log_likelihood), size
        )


OTHER_BASELINES = (
    "With robust errors anova() is a Wald test, which compares covariates and dependence terms only. These fits "
    "differ in their baselines: test the shapes with wald()."
)


def censoring_facts(*frames: Frame) -> dict[str, str]:
    """The summary's line on the kinds of observation in these margins, if any is an interval."""
    counts = np.zeros(4, dtype=np.intp)
    for seen in (frame.times[0] for frame in frames):
        counts += np.bincount(np.select([seen.exact, ~seen.event, seen.time == 0], [0, 1, 2], 3), minlength=4)
    kinds = zip(counts, ("exact", "right-censored", "left-censored", "in an interval"), strict=True)
    return {"Times": ", ".join(f"{count:,} {kind}" for count, kind in kinds if count)} if counts[2:].any() else {}
