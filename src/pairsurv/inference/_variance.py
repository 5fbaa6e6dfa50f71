"""The ``se=`` argument of the calls on pairs, and the covariance that it asks for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pairsurv._errors import ConvergenceWarning, check_choice, check_count, warn
from pairsurv._types import Bools, Floats
from pairsurv.inference._bootstrap import Replicates, bootstrap
from pairsurv.inference._parallel import check_run_options, whole_seed
from pairsurv.inference._units import Units

SE_METHODS = ("influence", "bootstrap", "none")
TOO_FEW_UNITS = "There are too few events or clusters for a robust variance, so it is NaN."


@dataclass(frozen=True)
class Variance:
    method: str
    covariance: Floats
    description: str
    replicates: Replicates | None = None

    def unless_vanished(self, unit: Floats) -> "Variance":
        """NaN, with a warning, for a standard error that is only rounding noise in a change of ``unit``.

        The influence sums to zero, so that is what a handful of pairs gives, or one cluster for a parameter.
        """
        vanished = np.diag(self.covariance) < (1e-7 * unit) ** 2
        if not vanished.any():
            return self
        warn(TOO_FEW_UNITS, ConvergenceWarning)
        return replace(self, covariance=np.where(vanished | vanished[:, None], np.nan, self.covariance))


@dataclass(frozen=True)
class VarianceOptions:
    """Checked on creation, so that a typing mistake does not wait for a long fit."""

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

    def variance(
        self,
        units: Units,
        settled: Bools,
        influence: Callable[[], Floats],
        estimator: Callable[[Floats], Floats],
    ) -> Variance:
        """The covariance of k estimates. Those that are not ``settled`` get NaN."""
        if self.se == "none":
            return Variance(self.se, np.full((len(settled),) * 2, np.nan), 'not computed (se="none")')
        if self.se == "influence":
            return Variance(self.se, units.covariance(influence()), "from the influence function")
        if self.se == "leverage":
            parts = units.contributions_with_leverage(influence(), settled)
            return Variance(self.se, parts @ parts.T, "from the influence function, corrected for leverage")
        replicates = self.bootstrap(estimator, units, settled)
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
