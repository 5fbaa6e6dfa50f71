"""What a Cox fit shares with a proportional-hazards margin of a joint fit."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, FitError, check_choice, check_flag
from pairsurv._progress import counted
from pairsurv._types import Floats
from pairsurv.display._panels import Choice, Groups, Labels, Panels
from pairsurv.inference._fit import CoefficientFit
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test
from pairsurv.inference._intervals import CONF_TYPES
from pairsurv.inference._joint_survival import warn_past_follow_up
from pairsurv.margins._path import CovariatePath
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.margins._steps import HazardTerm, StepCurves
from pairsurv.models._margin_fit import StepFit, coefficient_problems
from pairsurv.models._subjects import for_each_subject, paths, reference_subjects

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOT_ALONE = (
    "{}() checks a Cox model that was fitted alone, and this margin was fitted jointly with its partner. Use coxph(), "
    "or the margins of a two-stage fit."
)


@dataclass(frozen=True, repr=False, eq=False)
class ProportionalHazardsFit(CoefficientFit, StepFit):
    """A fit with log hazard ratios for coefficients, and a baseline hazard of steps."""

    @property
    @abstractmethod
    def _curves(self) -> StepCurves: ...

    @abstractmethod
    def _columns(
        self, level: float, conf_type: str, robust: bool, whole: bool, terms: Sequence[HazardTerm]
    ) -> dict[str, Floats]:
        """Return the value columns of ``predict``. With ``whole``, the slots are those of whole curves, in order."""

    def _terms(self, times: Floats, path: CovariatePath) -> list[HazardTerm]:
        """The terms of each subject's cumulative hazard at its time."""
        locate = self._risk_sets.locate
        return [HazardTerm(sign, locate(end, piece.stratum), piece) for sign, end, piece in path.ends(times)]

    def _curves_of(self, newdata: object, level: float) -> tuple[list[pd.DataFrame], pd.DataFrame]:
        """Each subject's curve at all the times at which it can step, and the subjects' labels."""
        path, labels = paths(self._frame, newdata)
        curves = []
        for subject in counted(range(len(path)), "curves"):
            strata = {int(piece.stratum[subject]) for piece in path.pieces}
            times = np.unique(np.concatenate([self._curves.steps(stratum) for stratum in strata]))
            terms = self._terms(times, path.take(np.full(len(times), subject)))
            curves.append(pd.DataFrame({"time": times, **self._columns(level, "log", False, True, terms)}))
        return curves, labels

    @property
    def _risk_sets(self) -> RiskSets:
        return self._curves.risk_sets

    @property
    def _estimate_name(self) -> str:
        return "log hazard ratio"

    @property
    def _ratio_name(self) -> str:
        return "hazard ratio"

    def _problems(self) -> list[str]:
        return coefficient_problems(self._frame, self._curves)

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        return {f"Cox margin of {self._frame.times[0].name}": self._table("coef", level)} if len(self._names) else {}

    def _ratio_tables(self, level: float) -> dict[str, pd.DataFrame]:
        table = self._table("coef", level)
        with np.errstate(over="ignore"):
            ratios = np.exp(table.iloc[:, [0, 2, 3]]).rename(columns={"coef": "exp(coef)"})
        both = pd.concat([table[["coef", "se", "z", "p"]], ratios], axis=1)
        return {"Coefficients and hazard ratios": both} if len(both) else {}

    def _wald_of_no_effects(self) -> HypothesisTest:
        keep = self._curves.estimable
        if keep.any():
            with suppress(FitError):
                return self.wald(np.eye(len(keep))[keep])
        return chi_square_test("Wald", "no effects", np.nan, int(keep.sum()))

    def zph(self, transform: str = "km", *, terms: bool = True) -> pd.DataFrame:
        """The test of proportional hazards needs a margin that was fitted alone; see :meth:`CoxFit.zph`."""
        raise ArgumentError(_NOT_ALONE.format("zph"))

    def concordance(self, level: float = 0.95) -> pd.DataFrame:
        """The concordance needs a margin that was fitted alone; see :meth:`CoxFit.concordance`."""
        raise ArgumentError(_NOT_ALONE.format("concordance"))

    def basehaz(self, *, centered: bool) -> pd.DataFrame:
        """The cumulative baseline hazard, with columns ``time``, ``hazard`` and any ``strata``.

        Parameters
        ----------
        centered : bool
            True: at R's reference covariates, which are 0 for indicators and otherwise the mean. False: at all
            covariates 0. There is no default, because the two are easily mistaken for each other. As in R,
            both are at the mean of any offset.
        """
        check_flag("centered", centered)
        side = self._frame.sides[0]
        sets = self._risk_sets
        slots = np.flatnonzero(np.isfinite(sets.times))
        covariates = reference_subjects(self._frame, centered=centered).take(sets.stratum[slots])
        table = pd.DataFrame({"time": sets.times[slots], "hazard": self._curves.hazard(slots, covariates)})
        if side.encoder.has_strata:
            table["strata"] = pd.Categorical.from_codes(covariates.stratum, side.encoder.strata)
        return table

    def predict(
        self,
        times: ArrayLike,
        newdata: object = None,
        level: float = 0.95,
        *,
        conf_type: str = "log",
        robust: bool = False,
    ) -> pd.DataFrame:
        """Survival at ``times``, with columns ``time, estimate, se, lower, upper``.

        Parameters
        ----------
        times : array
            Past the last observed time a curve keeps its last value, with a warning.
        newdata : table, optional
            A curve for each row, named in a column ``row``. Without it, the curve of R's reference covariates
            (0 for indicators, otherwise the mean) in each stratum. If the fit has ``id=``, rows that share an id
            are one subject's path of covariates, named in a column ``id``. Each holds from its start to the next row's.
        level : float
        conf_type : str
            As in :func:`survfit`.
        robust : bool
            True takes the errors from the influence function. By default those of a Cox fit are R's, which allow for
            clusters and sampling weights in the coefficients but not in the baseline.
        """
        check_flag("robust", robust)
        check_choice("conf_type", conf_type, CONF_TYPES)
        grid = self._frame.times[0].check_times("times", times).ravel()
        grid, path, labels = for_each_subject(grid, *paths(self._frame, newdata))
        values = self._columns(level, conf_type, robust, False, self._terms(grid, path))
        warn_past_follow_up("a time", grid, self._curves.last_times[path.at(grid).stratum], values["estimate"])
        return pd.concat([pd.DataFrame({"time": grid, **values}), labels], axis=1)

    def quantile(
        self, probs: ArrayLike = (0.25, 0.5, 0.75), newdata: object = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Quantiles of the curves of :meth:`predict`; NaN where a curve does not fall so far.

        Parameters
        ----------
        probs : float or array
            Shares between 0 and 1.
        newdata : table, optional
            The covariates, with a row for each subject.
        level : float
            The confidence level.
        """
        return self._quantiles_of(*self._curves_of(newdata, level), probs)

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
        """Draw the curves of :meth:`predict` (``"survival"``) or one minus them (``"event"``).

        Parameters
        ----------
        kind : {"survival", "event"}
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        newdata : table, optional
            The covariates, with a row for each subject.
        conf_int : bool
            Whether to give confidence limits.
        level : float
            The confidence level.
        groups, labels, panels
            As in :meth:`SurvFit.plot`.
        """
        choice = Choice(groups, labels, panels)
        return self._draw(*self._curves_of(newdata, level), kind, ax, choice, conf_int).finish()
