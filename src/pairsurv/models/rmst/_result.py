"""The result of ``rmst``, and the contrasts of its means."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from pairsurv._errors import ArgumentError, FitError, check_choice
from pairsurv._types import Floats
from pairsurv.inference._fit import CoefficientFit, Coefficients
from pairsurv.inference._intervals import IDENTITY, LOG, Scale
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.models.rmst._estimator import RestrictedMeans
from pairsurv.saved._origin import derived


def within(horizon: float) -> Scale:
    """The logit of a mean's share of the horizon."""
    return Scale(partial(_logit, horizon), partial(_expit, horizon), partial(_slope, horizon))


def _logit(horizon: float, mean: Floats) -> Floats:
    return special.logit(mean / horizon)


def _expit(horizon: float, x: Floats) -> Floats:
    return horizon * special.expit(x)


def _slope(horizon: float, mean: Floats) -> Floats:
    return horizon / (mean * (horizon - mean))


@dataclass(frozen=True, repr=False, eq=False)
class _Means(CoefficientFit):
    """What the means and their contrasts share."""

    horizon: float

    @property
    def method(self) -> str:
        """``"kaplan-meier"``."""
        return "kaplan-meier"

    @property
    def _ratio_name(self) -> None:
        return None

    @property
    def _units(self) -> Units:
        return replace(Units.of(self._frame, rows_are_units=self._se_method == "influence"), corrected=self._corrected)

    def _record(self) -> Record:
        return replace(super()._record(), robust=self._se_method == "influence")

    def glance(self) -> pd.DataFrame:
        """The counts and the horizon, as one row."""
        return self._glance(n_groups=len(self._frame.sides[0].encoder.strata), horizon=self.horizon)

    def _summary(self, tables: dict[str, pd.DataFrame]) -> Summary:
        facts = {"Horizon": f"{self.horizon:.6g}", "Errors": self._coefficients.variance.description}
        notes = list(self._notes())
        entry = self._frame.times[0].entry
        if entry is not None and entry.min() > 0:
            notes.append("Each mean counts from time 0, for those who outlast their group's earliest entry.")
        if self.se().isna().any():
            notes.append("NaN: a group that lies in one cluster has no standard error.")
        return Summary(self.call, self._sample_facts() | facts, tables, tuple(notes))


@dataclass(frozen=True, repr=False, eq=False)
class RmstFit(_Means):
    """Restricted mean survival times, from :func:`rmst`. The coefficients are the groups' means.

    A mean has no value to be tested against, so the tests in ``tidy()`` are NaN. Use :meth:`contrast`.
    """

    _estimate: RestrictedMeans

    @property
    def _estimate_name(self) -> str:
        return "restricted mean"

    def _influence(self) -> Floats:
        return self._estimate.influence()

    @derived
    def contrast(self, type: str = "difference", reference: str | None = None) -> RmstContrast:
        """Each other group's mean beside that of one group, as a fit of its own.

        Parameters
        ----------
        type : {"difference", "ratio"}
            A ratio's interval and test are on the log scale.
        reference : str, optional
            The name of a group, as in ``coef()``. By default it is the first.

        Examples
        --------
        >>> import pairsurv as ps
        >>> fit = ps.rmst("Surv(x2, d2) ~ rx", ps.datasets.load("colon"), horizon=1825)
        >>> fit.contrast("ratio").coef().round(3).to_dict()
        {'rx=Lev / rx=Obs': 0.988, 'rx=Lev+5FU / rx=Obs': 1.083}
        """
        check_choice("type", type, ("difference", "ratio"))
        names = self._coefficients.names
        means = self._coefficients.estimate
        variance = self._coefficients.variance
        if len(names) < 2:
            raise ArgumentError("A contrast needs two groups, and this fit has one.")
        if reference is None:
            reference = names[0]
        check_choice("reference", reference, names)
        base = names.index(reference)
        others = np.delete(means, base)
        slopes = np.delete(np.eye(len(names)), base, axis=0)
        if type == "difference":
            slopes[:, base] = -1
            values = others - means[base]
            scale = IDENTITY
            null = 0.0
            sign = "-"
        elif not means.all():
            raise FitError("A mean is 0, so it has no ratio on the log scale. Use the difference.")
        else:
            values = others / means[base]
            scale = LOG
            null = 1.0
            sign = "/"
            slopes[:, base] = -values
            slopes /= means[base]
        covariance = slopes @ np.nan_to_num(variance.covariance) @ slopes.T
        unknown = (slopes != 0) @ np.isnan(np.diag(variance.covariance))
        variance = replace(variance, covariance=covariance, df=variance.df_of(slopes)).without(unknown)
        labels = tuple(f"{name} {sign} {reference}" for name in names if name != reference)
        coefficients = Coefficients(labels, values, variance, scale, null)
        call = f"{self.call}.contrast({type!r}, reference={reference!r})"
        return RmstContrast(call, self._frame, coefficients, self.horizon, type, reference, self, slopes)

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the means, and their differences from the first group's.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        tables = {"Restricted means": self._table("mean", level).drop(columns=["z", "p"])}
        if len(self._names) > 1:
            tables["Differences"] = self.contrast()._table("difference", level)
        return self._summary(tables)


@dataclass(frozen=True, repr=False, eq=False)
class RmstContrast(_Means):
    """Differences or ratios of restricted means, from :meth:`RmstFit.contrast`.

    Attributes
    ----------
    type, reference : str
    means : RmstFit
    """

    type: str
    reference: str
    means: RmstFit
    _slopes: Floats  # in the means

    @property
    def _estimate_name(self) -> str:
        return f"{self.type} of restricted means"

    def _influence(self) -> Floats:
        return self._slopes @ self.means._influence()

    def summary(self, level: float = 0.95) -> Summary:
        """The sample and the contrasts.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        return self._summary({f"{self.type.capitalize()}s of restricted means": self._table(self.type, level)})
