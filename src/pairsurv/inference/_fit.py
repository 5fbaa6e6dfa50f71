"""The base of the results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_flag, check_numbers
from pairsurv._types import Bools, Floats
from pairsurv.frames._frame import Frame
from pairsurv.frames._subjects import has_delayed_entry
from pairsurv.inference._hypotheses import HypothesisTest, parse_hypothesis, wald_test
from pairsurv.inference._intervals import IDENTITY, Scale, two_sided_p
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance
from pairsurv.sampling._frame import SampledFrame
from pairsurv.saved._changes import KeyEstimate
from pairsurv.saved._envelope import SavedFit

_KEY_ROWS = 500


def format_count(count: float) -> str:
    return f"{count:,.0f}" if count == round(count) else f"{count:,.1f}"


@dataclass(frozen=True, repr=False, eq=False)
class Fit(SavedFit, ABC):
    """The base of all results. A fit is immutable, and prints as its summary."""

    call: str
    _frame: Frame

    @property
    def n(self) -> int:
        """The number of rows used."""
        return len(self._frame)

    @property
    @abstractmethod
    def method(self) -> str:
        """The name of the estimator."""

    @property
    @abstractmethod
    def _se_method(self) -> str: ...

    @property
    def _corrected(self) -> bool:
        return False

    def _key_times(self) -> list[float]:
        """The quartiles of the first time, among a few rows that are spread over the table."""
        times = self._frame.times[0].time
        some = times[:: 1 + len(times) // _KEY_ROWS]
        some = np.sort(some[np.isfinite(some)])
        return sorted({float(some[len(some) * k // 4]) for k in (1, 2, 3)}) if len(some) else [0.0]

    def _record(self) -> Record:
        return Record(self._frame, self._units.selection is not None, self._corrected, counts=self._units.are_counts)

    @property
    def _units(self) -> Units:
        return replace(Units.of(self._frame), corrected=self._corrected)

    @abstractmethod
    def summary(self) -> Summary:
        """The call, the sample, the conventions in force and the estimates."""

    @abstractmethod
    def glance(self) -> pd.DataFrame:
        """The counts and the conventions, as one row. It always has ``method`` and ``se_method``."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    def _event_counts(self) -> dict[str, int]:
        events = [times.event for times in self._frame.times]
        if len(events) == 1:
            return {"n_event": int(events[0].sum())}
        neither, second, first, both = np.bincount(2 * events[0] + events[1], minlength=4).tolist()
        return {"n_both": both, "n_first_only": first, "n_second_only": second, "n_neither": neither}

    def _glance(self, **more: Any) -> pd.DataFrame:
        dropped = self._frame.n_missing + self._frame.n_zero_weight + self._frame.n_alone
        row = {"n": self.n, "n_dropped": dropped, **self._event_counts(), **more}
        if self._frame.subject is not None:
            row["n_subjects"] = int(self._frame.subject.max()) + 1
        return pd.DataFrame([row | {"method": self.method, "se_method": self._se_method}])

    def _sample_facts(self) -> dict[str, str]:
        """The lines with which every summary opens."""
        frame = self._frame
        counts = self._event_counts()
        dropped = {
            "for missing values": frame.n_missing,
            "for a weight of 0": frame.n_zero_weight,
            "for entering late without a relative": frame.n_alone,
        }
        reasons = [f"{count:,} dropped {why}" for why, count in dropped.items() if count] or ["none dropped"]
        events = [f"{count:,} {name[2:].replace('_', ' ')}" for name, count in counts.items()]
        facts = {
            "Pairs" if len(frame.times) == 2 else "Rows": ", ".join([f"{self.n:,} used", *reasons]),
            "Events": ", ".join(events).removesuffix(" event"),
        }
        if frame.subject is not None:
            facts["Subjects"] = f"{frame.subject.max() + 1:,}"
        if has_delayed_entry(frame):
            facts["Entry"] = "delayed: at risk only after the entry time"
        weights = self._units.case_weights
        if (weights != 1).any():
            counted = self._units.are_counts or frame.weight_type == "counts"
            repeated = "rows" if frame.subject is None else "subjects"
            kind = f"counts of repeated {repeated}" if counted else "sampling weights"
            facts["Weights"] = f"{kind}, total {format_count(self._units.total_weight)}"
            if self._units.are_counts and frame.weight_type == "auto":
                facts["Weights"] += '; if they are sampling weights, pass weight_type="sampling"'
        if frame.terminal is not None and len(frame.times) == 2:
            ends = frame.times[frame.terminal].name
            other = frame.times[1 - frame.terminal].name
            facts["Terminal"] = f"the event of {ends} ends follow-up for {other}"
            if frame.composite:
                facts["Composite"] = (
                    f"{other} is censored where it ended with the event of {ends}. So its margin is that of the time "
                    "to progression, and not of progression-free survival (PFS)"
                )
        if frame.serial and len(frame.times) == 2:
            first, second = frame.times
            facts["Serial"] = (
                f"{second.name} starts with the event of {first.name}; in {(~first.event).sum():,} pairs it never began"
            )
        if frame.cluster is not None:
            facts["Clusters"] = f"{self._units.n_clusters:,}"
            if not self._corrected and self._units.has_few_clusters():
                facts["Clusters"] += "; with so few, or so unequal, these uncorrected intervals are too narrow"
        return facts | (frame.facts() if isinstance(frame, SampledFrame) else {})


@dataclass(frozen=True)
class Coefficients:
    """The k estimates of a fit, with their names and their variance."""

    names: tuple[str, ...]
    estimate: Floats
    variance: Variance
    scale: Scale = IDENTITY  # of the intervals and the z tests
    null: Floats | float = 0.0  # what the z tests compare with


@dataclass(frozen=True, repr=False, eq=False)
class CoefficientFit(Fit):
    """A result with a vector of coefficients."""

    _coefficients: Coefficients

    @abstractmethod
    def _influence(self) -> Floats:
        """Return the derivative (k, n) of each coefficient in each row's weight."""

    @property
    def _corrected(self) -> bool:
        return self._coefficients.variance.most_df < np.inf

    @property
    def _se_method(self) -> str:
        return self._coefficients.variance.method

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        coefficients = self._coefficients
        with np.errstate(invalid="ignore"):
            se = np.sqrt(np.diag(coefficients.variance.covariance))
        return list(zip(map(str, coefficients.names), coefficients.estimate.tolist(), se.tolist(), strict=True))

    def _compare(self, other: Any) -> HypothesisTest:
        """The test behind ``anova``. ``other`` is of this class, on the same data, with no more coefficients."""
        raise ArgumentError(
            "anova() has no test for fits of this kind. Use wald(); or for the margins of a joint fit, pass the two "
            "survcopula() fits."
        )

    @property
    def _names(self) -> pd.Index:
        return pd.Index(self._coefficients.names, dtype=object)

    def coef(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._coefficients.estimate, self._names, name="estimate", copy=True)

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        return pd.DataFrame(self._coefficients.variance.covariance, self._names, self._names, copy=True)

    def se(self) -> pd.Series:
        """The standard errors."""
        variances = np.diag(self._coefficients.variance.covariance)
        return pd.Series(np.sqrt(np.where(variances < 0, np.nan, variances)), self._names, name="se")

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals, as ``lower`` and ``upper``, formed on a scale that keeps them in range.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        coefficients = self._coefficients
        se = self.se().to_numpy()
        lower, upper = coefficients.scale.interval(coefficients.estimate, se, level, coefficients.variance.df)
        return pd.DataFrame({"lower": lower, "upper": upper}, self._names)

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row a coefficient, with broom's columns in snake case. The tests agree with the intervals.

        ``exponentiate`` turns log ratios and their limits into ratios. As in broom, ``std_error`` stays that of the
        logarithm. The intercepts and shapes of a parametric model are no log ratios, and stay as they are.

        Parameters
        ----------
        level : float
            The confidence level.
        exponentiate : bool
            Whether to report ratios, for coefficients that are their logarithms.
        """
        check_flag("exponentiate", exponentiate)
        coefficients = self._coefficients
        se = self.se().to_numpy()
        interval = self.confint(level)
        z = coefficients.scale.statistic(coefficients.estimate, se, coefficients.null)
        columns = {"term": self._names, "estimate": coefficients.estimate, "std_error": se, "statistic": z}
        limits = {"conf_low": interval["lower"].to_numpy(), "conf_high": interval["upper"].to_numpy()}
        table = pd.DataFrame({**columns, "p_value": two_sided_p(z, coefficients.variance.df), **limits}, copy=True)
        return self._exponentiated(table) if exponentiate else table

    @property
    def _estimate_name(self) -> str:
        """What a table or an axis calls the coefficients."""
        return "estimate"

    @property
    def _ratio_name(self) -> str | None:
        """What a table or an axis calls the coefficients' exponentials. It is None unless they are log ratios."""
        return "ratio" if self._coefficients.scale is IDENTITY else None

    @property
    def _is_effect(self) -> Bools:
        """Which coefficients those two names describe. The others belong to a baseline."""
        return np.ones(len(self._names), dtype=bool)

    def _exponentiated(self, table: pd.DataFrame) -> pd.DataFrame:
        if self._ratio_name is None:
            raise ArgumentError(
                f"exponentiate=True is for log ratios, and the coefficients of this {type(self).__name__} are not."
            )
        with np.errstate(over="ignore"):
            logs = table[["estimate", "conf_low", "conf_high"]]
            return table.assign(**{name: np.where(self._is_effect, np.exp(x), x) for name, x in logs.items()})

    def influence(self) -> pd.DataFrame:
        """The derivative of each coefficient (columns) in the weight of each row used (the table's own index)."""
        return pd.DataFrame(self._units.in_case_weights(self._influence()).T, self._frame.index, self._names, copy=True)

    def wald(self, hypothesis: str | ArrayLike, null: ArrayLike = 0.0) -> HypothesisTest:
        """Test linear hypotheses about the coefficients, jointly.

        Parameters
        ----------
        hypothesis : str or array
            Equations in the coefficients' names, such as ``"a = b, b = c"``, ``"a = b = c"`` or
            ``"2 * a - b = 1"``. A name may stand in backticks. Or a matrix, with a row for each constraint.
        null : array, default 0
            What the rows of a matrix should equal.
        """
        coefficients = self._coefficients
        values = check_numbers("null", null)
        if isinstance(hypothesis, str):
            if values.any():
                raise ArgumentError("null goes with a matrix. In text, write the value in the equation: a = 1.")
            contrasts, values = parse_hypothesis(hypothesis, coefficients.names)
        else:
            contrasts = np.atleast_2d(check_numbers("hypothesis", hypothesis))
            if contrasts.shape[1:] != (len(self._names),) or values.shape not in {(1,), contrasts.shape[:1]}:
                raise ArgumentError(
                    f"The matrix needs {len(self._names)} columns, one for each coefficient, "
                    "and null one value for each row."
                )
            values = np.broadcast_to(values, len(contrasts))
            hypothesis = "the given contrasts"
        if not (np.isfinite(contrasts).all() and np.isfinite(values).all()):
            raise ArgumentError("The hypothesis has infinite values.")
        return self._wald(contrasts, values, hypothesis)

    def _wald(self, contrasts: Floats, null: Floats, hypothesis: str) -> HypothesisTest:
        estimate = self._coefficients.estimate
        variance = self._coefficients.variance
        return wald_test(estimate, variance.covariance, contrasts, null, hypothesis, variance.df_of(contrasts).min())

    def _table(self, estimate: str, level: float = 0.95) -> pd.DataFrame:
        """The summary's table of coefficients; ``estimate`` heads its first column."""
        percent = f"{100 * level:g}%"
        headings = [estimate, "se", "z", "p", f"lower {percent}", f"upper {percent}"]
        table = self.tidy(level).iloc[:, 1:7].set_axis(self._names).set_axis(headings, axis=1)
        return table.iloc[:, [0, 1, 4, 5, 2, 3]]

    def _notes(self) -> tuple[str, ...]:
        """How the input was read, and any failed replicates."""
        replicates = self._coefficients.variance.replicates
        failed = [replicates.failure_report()] if replicates and replicates.n_failed else []
        return (*self._frame.notes, *failed)


class Bootstrapped(CoefficientFit):
    """A result whose call takes ``se="bootstrap"``."""

    def replicates(self) -> pd.DataFrame:
        """The bootstrap's estimates, one row a replicate. A replicate that failed is NaN."""
        replicates = self._coefficients.variance.replicates
        if replicates is None:
            raise ArgumentError('This fit has no replicates. Fit it with se="bootstrap".')
        return pd.DataFrame(replicates.values, columns=self._names, copy=True)

    @property
    def _n_failed(self) -> int:
        replicates = self._coefficients.variance.replicates
        return replicates.n_failed if replicates else 0


def record(fit: Fit) -> Record:
    return fit._record()
