"""The margins' coefficients and the dependence of a fit on pairs, as one vector with one covariance."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pairsurv._types import Bools, Floats
from pairsurv.inference._bootstrap import bootstrap
from pairsurv.inference._fit import Bootstrapped, CoefficientFit, Coefficients
from pairsurv.inference._intervals import IDENTITY, Scale
from pairsurv.inference._parallel import check_run_options
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance
from pairsurv.margins._margin import Curves
from pairsurv.margins._parametric import ParametricCurves
from pairsurv.models._margin_fit import MarginFit
from pairsurv.saved._origin import derived


@dataclass(frozen=True)
class Stack:
    """What a fit on n clusters knows of its k terms: first the margins' coefficients, and then its own."""

    margins: Sequence[MarginFit]  # common margins stand once
    units: Units
    influence: Callable[[], Floats]  # (k, n)
    refit: Callable[[Floats], Floats]  # the terms (k,) under new weights
    information: Callable[[], Variance] | None = None  # of a joint fit
    prefix: str = ""  # of the fit's own terms, if they are named after covariates


def refitted_terms(margins: Sequence[Curves], dependence: Floats) -> Floats:
    """The terms of one bootstrap replicate, with NaN for those that have no finite estimate."""
    parts = []
    for curves in margins:
        if isinstance(curves, ParametricCurves):
            values = curves.model.to_user @ curves.point
            values[: len(curves.runaway)][curves.runaway] = np.nan
        else:
            values = np.where(curves.no_maximum, np.nan, curves.coefficients)
        parts.append(np.full(len(values), np.nan) if curves.failure else values)
    return np.concatenate([*parts, dependence])


class HasMargins(Bootstrapped):
    """A fit on pairs whose margins may have coefficients."""

    @abstractmethod
    def _stack(self) -> Stack: ...

    @derived
    def all_terms(self, *, n_jobs: int | None = None, progress: bool | None = None) -> AllTerms:
        """Both margins' coefficients and the dependence, with their joint covariance, as a fit of its own.

        A margin's coefficient is named after its time, as ``"x1: age"``. Common margins stand once. The errors are of
        this fit's kind, so after two stages those of the margins are robust ones, with the pairs as clusters.

        Parameters
        ----------
        n_jobs, progress
            For a fit with ``se="bootstrap"``, whose replicates are drawn again from the same seed.

        Examples
        --------
        >>> import pairsurv as ps
        >>> terms = ps.survcopula("Surv2(x1, d1, x2, d2) ~ type", ps.datasets.load("retinopathy")).all_terms()
        >>> terms.coef().index.tolist()
        ['x1: typeadult', 'x2: typeadult', 'theta']
        >>> round(terms.wald("x1: typeadult = x2: typeadult").p_value, 3)
        0.006
        """
        check_run_options(None, n_jobs, progress)
        stack = self._stack()
        times = [margin._frame.times[0].name for margin in stack.margins]
        if len(set(times)) < len(times):
            times = ["first", "second"]
        parts: list[CoefficientFit] = []
        names = []
        for time, margin in zip(times, stack.margins, strict=True):
            if isinstance(margin, CoefficientFit):
                parts.append(margin)
                names += [f"{time}: {name}" for name in margin._names]
        n_marginal = len(names)
        parts.append(self)
        names += [stack.prefix + name for name in self._names]

        own = self._coefficients
        estimate = np.concatenate([part._coefficients.estimate for part in parts])
        null = np.append(np.zeros(n_marginal), np.broadcast_to(own.null, len(own.names)))
        scale = Scale(
            partial(_in_two_parts, n_marginal, IDENTITY.forward, own.scale.forward),
            partial(_in_two_parts, n_marginal, IDENTITY.backward, own.scale.backward),
            partial(_in_two_parts, n_marginal, IDENTITY.slope, own.scale.slope),
        )
        apart = np.concatenate([np.square(part.se()) for part in parts])
        variance = self._joint_variance(stack, apart, n_jobs, progress)
        coefficients = Coefficients(tuple(names), estimate, variance, scale, null)
        return AllTerms(f"{self.call}.all_terms()", self._frame, coefficients, tuple(parts))

    def _joint_variance(self, stack: Stack, apart: Floats, n_jobs: int | None, progress: bool | None) -> Variance:
        """``apart`` (k,) has each term's variance in its own fit. A term without one there has none here."""
        own = self._coefficients.variance
        unknown = np.isnan(apart)
        if own.method == "none":
            return replace(own, covariance=np.full((len(apart), len(apart)), np.nan))
        if own.replicates is not None:
            replicates = bootstrap(
                stack.refit,
                stack.units,
                ~unknown,
                n_boot=len(own.replicates.values),
                seed=own.replicates.seed,
                n_jobs=n_jobs,
                progress=progress,
            )
            variance = Variance(own.method, replicates.covariance(), replicates.describe(), replicates)
        elif stack.information is not None:
            variance = stack.information()
        else:
            variance = Variance.sandwich(stack.units, stack.influence())
        return variance.without(unknown).unless_vanished(1e-12 * apart)


def _in_two_parts(
    cut: int, before: Callable[[Floats], Floats], after: Callable[[Floats], Floats], values: Floats
) -> Floats:
    return np.append(before(values[:cut]), after(values[cut:]))


@dataclass(frozen=True, repr=False, eq=False)
class AllTerms(Bootstrapped):
    """The margins' coefficients and the dependence, from :meth:`CopulaFit.all_terms` or that of a cross-ratio."""

    _parts: tuple[CoefficientFit, ...]  # the margins that have coefficients, and last the fit on pairs

    @property
    def _whole(self) -> HasMargins:
        whole = self._parts[-1]
        assert isinstance(whole, HasMargins)
        return whole

    @property
    def method(self) -> str:
        """That of the fit on pairs."""
        return self._whole.method

    @property
    def _units(self) -> Units:
        return self._whole._units

    def _influence(self) -> Floats:
        return self._whole._stack().influence()

    def _event_counts(self) -> dict[str, int]:
        return self._whole._event_counts()

    @property
    def _ratio_name(self) -> str | None:
        names = {part._ratio_name for part in self._parts} - {None}
        if len(names) > 1:
            return "ratio"
        return names.pop() if names else None

    @property
    def _is_effect(self) -> Bools:
        return np.concatenate([part._is_effect & (part._ratio_name is not None) for part in self._parts])

    @property
    def _estimate_name(self) -> str:
        return "coefficient"

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row a term, with broom's columns in snake case. The dependence is tested as in the fit's own table.

        Parameters
        ----------
        level : float
            The confidence level.
        exponentiate : bool
            Whether to report ratios, for the terms that are their logarithms. The others stay as they are.
        """
        table = super().tidy(level, exponentiate=exponentiate)
        own = self._whole.tidy(level)
        # Where independence is the edge of a family's range, the fit has another test than the z test.
        special = own["p_value"].ne(CoefficientFit.tidy(self._whole, level)["p_value"]).to_numpy()
        rows = len(table) - len(own) + np.flatnonzero(special)
        table.loc[rows, ["statistic", "p_value"]] = own.loc[special, ["statistic", "p_value"]].to_numpy()
        return table

    def glance(self) -> pd.DataFrame:
        """The counts and the number of terms, as one row."""
        return self._glance(n_terms=len(self._names))

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions and all the terms.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        facts = self._whole.summary().facts | {"Errors": self._coefficients.variance.description}
        problems = [note for part in self._parts if isinstance(part, MarginFit) for note in part._problems()]
        notes = [*problems, *self._notes()]
        if self._whole.se().isna().any() and self._se_method != "none":
            notes.append("A term of the dependence has no standard error. The summary of the whole fit says why.")
        return Summary(self.call, facts, {"All terms": self._table("estimate", level)}, tuple(notes))
