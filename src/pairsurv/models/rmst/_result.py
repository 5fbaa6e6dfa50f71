"""The result of ``rmst``, and the contrasts of its means."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from pairsurv._errors import FitError, check_choice
from pairsurv._types import Floats
from pairsurv.inference._contrasts import SIGNS, contrasts, reference_group
from pairsurv.inference._fit import CoefficientFit
from pairsurv.inference._intervals import Scale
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
        check_choice("type", type, tuple(SIGNS))
        names = self._coefficients.names
        means = self._coefficients.estimate
        base = reference_group(names, reference)
        reference = names[base]
        if type == "ratio" and not means.all():
            raise FitError("A mean is 0, so it has no ratio on the log scale. Use the difference.")
        others = np.delete(np.arange(len(names)), base)
        labels = [f"{names[k]} {SIGNS[type]} {reference}" for k in others]
        bases = np.full(len(others), base)
        coefficients, slopes = contrasts(type, labels, means, self._coefficients.variance, others, bases)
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
