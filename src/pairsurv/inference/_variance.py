"""The ``se=`` argument of the calls on pairs, and the covariance that it asks for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pairsurv._errors import ArgumentError, ConvergenceWarning, check_choice, check_count, warn
from pairsurv._types import Bools, Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.inference._bootstrap import Replicates, bootstrap
from pairsurv.inference._parallel import check_run_options, whole_seed
from pairsurv.inference._units import Units

SE_METHODS = ("auto", "influence", "bootstrap", "none")
TOO_FEW_UNITS = "There are too few events or clusters for a robust variance, so it is NaN."


def check_robust(robust: object) -> None:
    """The argument of ``survfit`` and ``coxph``."""
    if not (isinstance(robust, bool | np.bool_ | None) or robust == "corrected"):
        raise ArgumentError(f'robust must be True or False, or "corrected"; got {robust!r}.')


def blank(covariance: Floats, which: Bools) -> Floats:
    return np.where(which | which[:, None], np.nan, covariance)


@dataclass(frozen=True)
class Variance:
    """The covariance (k, k) of some estimates, and how it was found."""

    method: str
    covariance: Floats
    description: str
    replicates: Replicates | None = None
    df: Floats | float = np.inf  # of each variance
    most_df: float = np.inf  # of any combination; finite if and only if the units are corrected

    @classmethod
    def sandwich(cls, units: Units, influence: Floats, description: str = "from the influence function") -> "Variance":
        covariance = units.covariance(influence)
        df = units.df(influence)
        return cls("influence", covariance, description + units.correction, None, df, units.most_df)

    @property
    def least_df(self) -> float:
        return float(np.where(np.isnan(np.diag(self.covariance)), np.inf, self.df).min(initial=np.inf))

    def df_of(self, contrasts: Floats) -> Floats:
        """Welch's degrees of freedom for each row."""
        if self.most_df == np.inf:
            return np.full(len(contrasts), np.inf)
        parts = np.square(contrasts) * np.nan_to_num(np.diag(self.covariance))
        with np.errstate(all="ignore"):
            return np.fmin(parts.sum(axis=1) ** 2 / (parts**2 / self.df).sum(axis=1), self.most_df)

    def without(self, which: Bools) -> "Variance":
        """Return a copy with NaN for the estimates that ``which`` (k,) marks."""
        return replace(self, covariance=blank(self.covariance, which))

    def unless_vanished(self, least: Floats) -> "Variance":
        """Put NaN, with a warning, in place of a variance below ``least``, which is only rounding noise.

        The influence sums to zero, so that is what a handful of pairs gives, or one cluster for a parameter.
        """
        vanished = np.diag(self.covariance) < least
        if vanished.any():
            warn(TOO_FEW_UNITS, ConvergenceWarning)
        return self.without(vanished)


@dataclass(frozen=True)
class VarianceOptions:
    """A call's options for its errors. They are checked at once, so that a typing mistake need not wait for a fit."""

    se: str
    n_boot: int
    seed: int | np.random.Generator | None
    n_jobs: int | None
    progress: bool | None
    choices: tuple[str, ...] = SE_METHODS

    def __post_init__(self) -> None:
        check_choice("se", self.se, self.choices)
        check_count("n_boot", self.n_boot, least=2)
        check_run_options(self.seed, self.n_jobs, self.progress)

    @property
    def method(self) -> str:
        return "influence" if self.se == "auto" else self.se

    def units(self, frame: Frame, group: Ints | None = None) -> Units:
        """``group`` numbers the rows that each have an estimate of their own."""
        return Units.of(frame).corrected_if_needed(group) if self.se == "auto" else Units.of(frame)

    def variance(
        self,
        units: Units,
        has_maximum: Bools,
        influence: Callable[[], Floats],
        estimator: Callable[[Floats], Floats],
    ) -> Variance:
        """The covariance of k estimates. Those that have no maximum get NaN."""
        if self.se == "none":
            return Variance(self.se, np.full((len(has_maximum),) * 2, np.nan), 'not computed (se="none")')
        if self.method == "influence":
            return Variance.sandwich(units, influence())
        if self.se == "leverage":
            parts = units.contributions_with_leverage(influence(), has_maximum)
            return Variance(self.se, parts @ parts.T, "from the influence function, corrected for leverage")
        replicates = self.bootstrap(estimator, units, has_maximum)
        return Variance(self.se, replicates.covariance(), replicates.describe(), replicates)

    def bootstrap(self, estimator: Callable[[Floats], Floats], units: Units, wanted: Bools) -> Replicates:
        seed = whole_seed(self.seed)
        return bootstrap(
            estimator,
            units,
            wanted,
            n_boot=self.n_boot,
            seed=seed,
            n_jobs=self.n_jobs,
            progress=self.progress,
        )
