"""The result of ``cuminc2``."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pairsurv import _limits
from pairsurv._errors import (
    ArgumentError,
    DataWarning,
    FitError,
    check_choice,
    check_level,
    listing,
    silenced,
    warn,
)
from pairsurv._types import Floats
from pairsurv.display._panels import Choice, Groups, Labels, Panels
from pairsurv.formula._causes import cause_labels
from pairsurv.inference._fit import Fit
from pairsurv.inference._hypotheses import HypothesisTest, wald_test
from pairsurv.inference._intervals import critical_value
from pairsurv.inference._joint_survival import _points, check_size
from pairsurv.inference._summary import Summary
from pairsurv.inference._variance import VarianceOptions
from pairsurv.margins._joint_censoring import SCHEMES
from pairsurv.models._causes import has_cause
from pairsurv.models._shared_entry import describe_entry, earliest_entries, round_ages
from pairsurv.models._subjects import subjects
from pairsurv.models.cuminc2._entered import EnteredGroup
from pairsurv.models.cuminc2._entered_margin import PairIncidenceFit
from pairsurv.models.cuminc2._groups import Settings, given_group
from pairsurv.models.cuminc2._heritability import NearestShares
from pairsurv.models.cuminc2._margins import margin
from pairsurv.models.cuminc2._measures import GIVEN, MEASURES, TYPES
from pairsurv.models.cuminc2._plots import draw
from pairsurv.models.cuminc2._predictions import Estimates, GroupOfPairs, end_of_follow_up, warn_if_unreached
from pairsurv.models.survfit._incidence import IncidenceFit
from pairsurv.saved._changes import KeyEstimate, on_curves
from pairsurv.saved._origin import derived

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MISFIT = float(special.chdtri(1, 0.05))
_PLOTTED = 100
_QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True, repr=False, eq=False)
class CumInc2(Fit):
    """The joint cumulative incidence of pairs, from :func:`cuminc2`. Groups are named in a column ``strata``.

    Examples
    --------
    >>> import pairsurv as ps
    >>> twins = ps.simulate.twins(20_000, censoring=95, seed=1)
    >>> fit = ps.cuminc2("Surv2(x1, d1, x2, d2) ~ zygosity", twins, cause=1, margins="common")
    >>> fit.predict(90)[["strata", "estimate", "lower", "upper"]].round(3)
            strata  estimate  lower  upper
    0  zygosity=DZ     0.027  0.024  0.031
    1  zygosity=MZ     0.042  0.038  0.046
    """

    _settings: Settings
    _groups: tuple[GroupOfPairs, ...]
    _options: VarianceOptions

    @property
    def method(self) -> str:
        """``"ipcw"``."""
        return "ipcw"

    @property
    def cause(self) -> tuple[str, str]:
        """Each member's cause."""
        return self._settings.causes

    @property
    def censoring(self) -> str:
        """The scheme of the weights: ``"univariate"``, ``"independent"`` or ``"general"``."""
        return self._settings.scheme

    @cached_property
    @derived
    def margins(self) -> tuple[IncidenceFit, IncidenceFit] | tuple[PairIncidenceFit, PairIncidenceFit]:
        """Each member's incidence of every cause, or with entry times of its own. Common margins are one fit, twice."""
        if self._settings.late:
            ages = self._round_ages(_QUARTILES).tolist()
            first, second = (
                PairIncidenceFit(self.call, self._frame, self._groups, self._options, member, cause, ages)
                for member, cause in enumerate(self.cause)
            )
            return first, (first if self._settings.common and len(set(self.cause)) == 1 else second)
        if self._settings.common:
            return (margin(self._frame, (0, 1), self._corrected),) * 2
        return margin(self._frame, (0,), self._corrected), margin(self._frame, (1,), self._corrected)

    @property
    def _se_method(self) -> str:
        return self._options.method

    @property
    def _corrected(self) -> bool:
        return self._groups[0].units.corrected

    @property
    def _names(self) -> Sequence[str]:
        return self._frame.sides[0].encoder.strata

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        diagonal = np.array([times, times])
        return on_curves(self._names, times, [group.joint(diagonal) for group in self._groups])

    def _group(self, argument: str, name: object) -> int:
        """By its label, as in "zygosity=MZ", or by the level alone."""
        levels = [x.split("=", 1)[-1] for x in self._names]
        wanted = ", ".join(cause_labels(name))
        if wanted not in levels:
            if len(levels) == 1:
                raise ArgumentError(f"{argument} names a group, but this fit has none. Put them to the right of ~.")
            check_choice(argument, wanted, self._names)
        return (levels if wanted in levels else list(self._names)).index(wanted)

    def _estimates(
        self,
        groups: ArrayLike,
        type: str,
        t1: ArrayLike,
        t2: ArrayLike | None,
        after: ArrayLike | None = None,
        bandwidth: float | None = None,
    ) -> tuple[Floats, Estimates]:
        """The points' two times (2, k), and the estimates there."""
        check_choice("type", type, tuple(TYPES))
        if bandwidth is not None:
            widths = self._frame.times[0].check_times("bandwidth", bandwidth)
            if type != "given_event" or widths.shape != (1,) or widths[0] < 0:
                raise ArgumentError('bandwidth is one number that is not negative, and goes with type="given_event".')
            bandwidth = float(widths[0])
        chosen = [self._groups[k] for k in np.ravel(groups)]
        if type in GIVEN:
            if t2 is None:
                raise ArgumentError(f'type="{type}" needs t2, the time by which the risk is wanted.')
            points = _points("joint", t1, t2, None, t1 if after is None else after, frame=self._frame)[[0, 1, 3]]
            if (points[2] < points[0]).any():
                raise ArgumentError("after cannot be earlier than t1: the partner's state must be known by then.")
            chosen = [given_group(self._frame, group, self._settings, type, bandwidth) for group in chosen]
        elif after is not None:
            raise ArgumentError('after= goes with type="given_event" or "given_survival".')
        else:
            points = _points("joint", t1, t1 if t2 is None else t2, None, None, frame=self._frame)[:2]
        check_size(points.shape[1] * len(chosen))
        found = Estimates(chosen, TYPES[type], points, self._options)
        warn_if_unreached(chosen, points)
        return points[:2], found

    def predict(
        self,
        t1: ArrayLike,
        t2: ArrayLike | None = None,
        newdata: object = None,
        type: str = "joint",
        level: float = 0.95,
        *,
        after: ArrayLike | None = None,
        bandwidth: float | None = None,
    ) -> pd.DataFrame:
        """The joint incidence, a measure of dependence that follows from it, or a member's risk given the partner.

        Parameters
        ----------
        t1, t2 : array
            They broadcast against each other. By default ``t2`` is ``t1``.
        newdata : table, optional
            The group of each of its rows, named in a column ``row``. Without it, all groups.
        type : {"joint", "casewise", "relative_risk", "cross_odds", "correlation", "given_event", "given_survival"}
            ``"joint"``: the chance that both members have had their cause, the first by t1 and the second by t2.
            ``"casewise"``: the chance that the second has, given that the first has. ``"relative_risk"``: that over
            the second's own chance. ``"cross_odds"``: the same ratio of odds. ``"correlation"``: that of two normal
            liabilities which would give the three chances. ``"given_event"``: the chance that the second member,
            who is free of all events at ``after``, has the cause by t2, given that the first had it at t1.
            ``"given_survival"``: the same, given that the first was free of all events at t1.
        level : float
        after : array, optional
            For the last two types. It is t1 by default, and cannot be earlier.
        bandwidth : float, optional
            For ``"given_event"``, an event within this distance of t1 counts as one at t1. The default shrinks as the
            events grow in number.

        Returns
        -------
        DataFrame
            ``t1, t2, estimate, se, lower, upper``. An estimate at an end of its range has no error and no interval.
        """
        check_level(level)
        (covariates, _), labels = subjects(self._frame, newdata)
        groups, which = np.unique(covariates.stratum, return_inverse=True)
        times, found = self._estimates(groups, type, t1, t2, after, bandwidth)
        check_size(times.shape[1] * len(which))
        se, df = found.errors()
        estimate = found.values[which].ravel()
        se = se[which].ravel()
        df = df[which].ravel()
        doubtful = int((found.lacking & ((found.values != 0) | (type != "joint")))[which].sum())
        if doubtful:
            warn(
                f"{doubtful:,} result(s) are NaN or have no standard error, because too few pairs have the cause by "
                "then, in one member or in both. Predict at later times, or merge groups.",
                DataWarning,
            )
        lower, upper = TYPES[type].scale.interval(estimate, se, level, df)
        t1, t2 = np.tile(times, len(which))
        table = pd.DataFrame({"t1": t1, "t2": t2, "estimate": estimate, "se": se, "lower": lower, "upper": upper})
        return table.assign(**{name: np.repeat(x.to_numpy(), times.shape[1]) for name, x in labels.items()})

    def _estimates_within_limit(
        self, groups: Sequence[int], type: str, t1: ArrayLike, t2: ArrayLike | None
    ) -> tuple[Floats, Estimates]:
        """Do what ``_estimates`` does, but refuse more values than their whole influence can be held for."""
        times, found = self._estimates(groups, type, t1, t2)
        most = _limits.ENTRIES // max(self.n, found.values.size)
        if not 0 < found.values.size <= most:
            raise ArgumentError(f"The groups times the times must number 1 to {most:,}; got {found.values.size:,}.")
        return times, found

    def influence(self, t1: ArrayLike, t2: ArrayLike | None = None, type: str = "joint") -> pd.DataFrame:
        """The derivative of each row of :meth:`predict` (columns) in the weight of each pair used.

        Parameters
        ----------
        t1 : float or array
            Times of the first member.
        t2 : float or array, optional
            Times of the second member; by default ``t1``.
        type : str
            As in :meth:`predict`.
        """
        return pd.DataFrame(
            self._estimates_within_limit(range(len(self._groups)), type, t1, t2)[1].influence().T, self._frame.index
        )

    def _covariance(self, found: Estimates) -> tuple[Floats, float]:
        covariance, df = found.covariance()
        if np.isnan(covariance).any():
            raise FitError(
                "An estimate has no standard error: too few pairs of some group have the cause by then, in one member "
                'or in both, or the fit has se="none". predict() shows which.'
            )
        return covariance, df

    def test_equality(
        self, t1: ArrayLike, t2: ArrayLike | None = None, type: str = "joint", groups: Sequence[object] | None = None
    ) -> HypothesisTest:
        """Wald's test that the groups, or those named in ``groups``, have equal values at each of the given times.

        The other arguments are as in :meth:`predict`. The test is on the scale of its intervals, and needs a few
        concordant pairs of each group between any two of the times.

        Parameters
        ----------
        t1 : float or array
            Times of the first member.
        t2 : float or array, optional
            Times of the second member; by default ``t1``.
        type : str
            As in :meth:`predict`.
        groups : list, optional
            By default, all groups.
        """
        named = self._names if groups is None else cause_labels(groups)
        chosen = list(dict.fromkeys(self._group("groups", x) for x in named)) if len(named) > 1 else []
        if len(chosen) < 2:
            raise ArgumentError("test_equality() needs two or more groups, which stand to the right of ~.")
        times, found = self._estimates_within_limit(chosen, type, t1, t2)
        covariance, df = self._covariance(found)
        scale = TYPES[type].scale
        values = found.values.ravel()
        contrasts = np.kron(np.diff(np.eye(len(chosen)), axis=0), np.eye(times.shape[1]))
        slopes = scale.slope(values)
        points = ", ".join(f"{a:g}" if a == b else f"({a:g}, {b:g})" for a, b in times.T)
        hypothesis = f"equal {TYPES[type].title.lower()} at {points} in {listing(self._names[k] for k in chosen)}"
        covariance = covariance * np.outer(slopes, slopes)
        return wald_test(
            scale.forward(values), covariance, contrasts.astype(float), np.zeros(len(contrasts)), hypothesis, df
        )

    def heritability(self, t: ArrayLike, mz: object = "MZ", dz: object = "DZ", level: float = 0.95) -> pd.DataFrame:
        """The shares of the variance in liability that are additive genetic (A), shared (C) and a twin's own (E).

        The model is that a twin has had the cause by age ``t`` if a normal liability passes a threshold. Identical
        twins share all of A and fraternal twins half, and both kinds share C alike. Genes act additively and
        independently of the environment, and mating is random. A is the heritability.

        Parameters
        ----------
        t : array
        mz, dz : str
            The groups of identical and of fraternal twins: a level, or a label such as ``"zygosity=MZ"``.
        level : float

        Returns
        -------
        DataFrame
            ``t, component, estimate, se, lower, upper``. The shares and their limits lie in [0, 1]. If one share is
            held at 0, the three have limits but no standard errors.
        """
        check_level(level)
        if self.cause[0] != self.cause[1]:
            raise ArgumentError(f"heritability() is of one cause, and this fit has two: {listing(self.cause)}.")
        chosen = [self._group("mz", mz), self._group("dz", dz)]
        if chosen[0] == chosen[1]:
            raise ArgumentError("mz and dz must name two different groups.")
        times, found = self._estimates_within_limit(
            chosen, "correlation", self._frame.times[0].check_times("t", t).ravel(), None
        )
        covariance, df = self._covariance(found)
        tables = []
        for k, age in enumerate(times[0]):
            correlations = found.values[:, k]
            block = covariance[k :: times.shape[1], k :: times.shape[1]]
            if not np.linalg.det(block) > 1e-9 * block[0, 0] * block[1, 1]:
                raise FitError("The covariance is singular: there are too few pairs, clusters or replicates.")
            shares = NearestShares(correlations, block)
            if shares.misfit > _MISFIT:
                warn(
                    f"At {age:g} the ACE model does not fit: no shares give the correlations {correlations[0]:.2f} "
                    f"(mz) and {correlations[1]:.2f} (dz), as when genes do not act additively or the groups are "
                    "swapped. The shares shown are the nearest, and their intervals are too narrow.",
                    DataWarning,
                )
            lower, upper = shares.limits(float(critical_value(level, df)) ** 2)
            values = {"estimate": shares.values, "se": shares.se, "lower": lower, "upper": upper}
            tables.append(pd.DataFrame({"t": age, "component": list("ACE"), **values}))
        if not self._settings.common:
            warn(
                "This fit gives each twin a margin of its own, so the shares depend on which twin is listed first. If "
                "that is the affected one, they are badly biased. Unless the twins differ by nature, pass "
                'margins="common".',
                DataWarning,
            )
        return pd.concat(tables, ignore_index=True)

    def _times_of_cause(self) -> Floats:
        times = np.concatenate([x.time[has_cause(x, name)] for x in self._frame.times for name in set(self.cause)])
        return times if len(times) else self._frame.times[0].time

    def _ages(self, probs: Floats) -> Floats:
        """Quantiles of the times of the causes, within every group's follow-up."""
        ages = np.quantile(self._times_of_cause(), probs, method="inverted_cdf")
        return np.unique(np.minimum(ages, end_of_follow_up(self._groups)))

    def _round_ages(self, probs: Sequence[float]) -> Floats:
        return round_ages(self._times_of_cause(), probs, end_of_follow_up(self._groups))

    def tidy(self, level: float = 0.95, *, times: ArrayLike | None = None) -> pd.DataFrame:
        """The joint incidence and the measures of dependence. The default ``times`` are the cause's quartiles.

        Parameters
        ----------
        level : float
            The confidence level.
        times : float or array, optional
        """
        with _quiet(times is None):
            ages = self._ages(np.array(_QUARTILES)) if times is None else times
            table = pd.concat([self.predict(ages, type=x, level=level).assign(type=x) for x in MEASURES])
        names = {"se": "std_error", "lower": "conf_low", "upper": "conf_high"}
        return table.rename(columns=names).reset_index(drop=True)

    def _counts(self) -> pd.DataFrame:
        """Rows in each group."""
        frame = self._frame
        group = self._frame.sides[0].design.stratum
        assert frame.present is not None
        complete = frame.present.all(axis=0)
        first_cause = [has_cause(times, self.cause[0]) for times in frame.times]
        second_cause = [has_cause(times, self.cause[1]) for times in frame.times]
        both = first_cause[0] & second_cause[1]
        either = first_cause[0] | second_cause[1]
        if self._settings.common:
            both |= first_cause[1] & second_cause[0]
            either |= first_cause[1] | second_cause[0]
        kinds = {"pairs": complete, "both": both, "one": complete & either & ~both, "lone members": ~complete}
        return pd.DataFrame({name: np.bincount(group, x).astype(int) for name, x in kinds.items()}, self._names)

    def glance(self) -> pd.DataFrame:
        """The counts and the conventions, as one row. ``n_concordant`` pairs have the cause in both members."""
        counts = self._counts().sum()
        return self._glance(
            n_concordant=counts["both"],
            n_lone=counts["lone members"],
            n_groups=len(self._groups),
            margins="common" if self._settings.common else "separate",
            censoring=self.censoring,
        )

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, and the concordances at a round age near the cause's upper quartile.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        settings = self._settings
        (age,) = self._round_ages([0.75])
        percent = f"{100 * level:g}%"
        errors = {
            "influence": f"from the influence function, with the weights' share{self._units.correction}",
            "bootstrap": f"bootstrap, {self._options.n_boot:,} replicates, seed {self._options.seed}",
            "none": 'not computed (se="none")',
        }
        facts = self._sample_facts() | {
            "Cause": " and ".join(dict.fromkeys(self.cause)),
            "Margins": "Aalen-Johansen, "
            + ("common: the members' order plays no part" if settings.common else "separate"),
            "Censoring": SCHEMES[settings.scheme] + (", chosen from the data" if settings.chosen else ""),
            "Errors": errors[self._se_method],
        }
        if settings.late:
            histories = [group.histories for group in self._groups if isinstance(group, EnteredGroup)]
            facts["Entry"] = describe_entry(np.concatenate([earliest_entries(history) for history in histories]))
            facts["Censoring"] = "general: estimated until the first event, and then within bands of its time"
            facts["Margins"] = facts["Margins"].replace("Aalen-Johansen", "with the weights of the pairs")
        del facts["Events"]  # of any cause; the first table counts those of the cause
        tables = {"Pairs, by the members seen to have the cause": self._counts()}
        for type in ("joint", "casewise"):
            with silenced(DataWarning):
                table = self.predict(age, type=type, level=level).iloc[:, 2:6].set_axis(self._names)
            headings = ["estimate", "se", f"lower {percent}", f"upper {percent}"]
            tables[f"{MEASURES[type].title} by {age:.4g}"] = table.set_axis(headings, axis=1)
        notes = self._frame.notes
        if table["se"].isna().any() and self._se_method != "none":
            notes += ("NaN: too few pairs have the cause by then, in one member or in both.",)
        return Summary(self.call, facts, tables, notes)

    def plot(
        self,
        kind: str = "casewise",
        ax: Axes | Sequence[Axes] | None = None,
        *,
        times: ArrayLike | None = None,
        conf_int: bool = True,
        level: float = 0.95,
        groups: Groups = None,
        labels: Labels = None,
        panels: Panels = False,
    ) -> Axes:
        """Draw each group's curve along t1 = t2, with pointwise bands, and return the axes.

        Parameters
        ----------
        kind : {"casewise", "incidence", "joint", "relative_risk", "cross_odds", "correlation"}
            A ``type`` of :meth:`predict`, or the members' own incidence. The casewise concordance has the second
            member's incidence beside it, dashed: that is what it would be if the members were independent.
        ax : Axes, optional
        times : array, optional
            By default 100 quantiles of the cause's times. Values at an end of their range are not drawn.
        conf_int : bool
        level : float
        groups, labels, panels
            As in :meth:`SurvFit.plot`.
        """
        check_choice("kind", kind, ("incidence", *MEASURES))
        ages = (
            self._ages(np.linspace(0, 1, _PLOTTED))
            if times is None
            else np.unique(self._frame.times[0].check_times("times", times))
        )
        with _quiet(times is None):
            curves = {} if kind == "incidence" else {"": self.predict(ages, type=kind, level=level)}
            alike = self._settings.common and len(set(self.cause)) == 1
            members: tuple[int, ...] = ()
            if kind == "incidence" and not alike:
                members = (0, 1)
            elif kind in ("incidence", "casewise"):
                members = (1,)
            for k in members:
                label = "incidence" if alike else f"incidence of cause {self.cause[k]}"
                if not self._settings.common:
                    label += f" in member {k + 1}"
                curves[label] = self.margins[k].predict(ages, None, level, cause=self.cause[k])
        return draw(ax, self._frame, kind, ages, curves, conf_int, Choice(groups, labels, panels))


def _quiet(ours: bool) -> AbstractContextManager[None]:
    """The user is not warned of times that we chose."""
    return silenced(DataWarning) if ours else nullcontext()
