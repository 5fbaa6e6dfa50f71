"""The base of a copula fit: what its checks, its summary and its comparison with another fit all read."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pairsurv.frames._study import Study
from pairsurv.inference._fit import CoefficientFit
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.models._margin_fit import MarginFit
from pairsurv.models.interval_sampling._result import MaybeSampled
from pairsurv.models.survcopula._method import Method
from pairsurv.saved._origin import derived
from pairsurv.solvers._estimate import CopulaEstimate


@dataclass(frozen=True, repr=False, eq=False)
class CopulaBase(CoefficientFit, MaybeSampled):
    """Holds the method that made the fit, and gives short names to its parts."""

    _method: Method

    @property
    def _estimate(self) -> CopulaEstimate:
        return self._method.estimate

    @property
    def _study(self) -> Study:
        return self._method.sample.study

    @property
    def method(self) -> str:
        """``"two-stage"``, ``"spmle"`` or ``"mle"``."""
        return self._method.name

    @property
    def family(self) -> str:
        """The name of the copula."""
        return self._estimate.problem.family.unrotated_name

    @cached_property
    @derived
    def margins(self) -> tuple[MarginFit, ...]:
        """The fits of the first and the second margin. Common margins are the same fit twice.

        In a joint fit they are estimated with the copula, so each draws on the other member too.
        """
        fits = self._method.margin_results(self.call)
        return fits[0], fits[-1]

    @abstractmethod
    def test_independence(self) -> HypothesisTest:
        """The likelihood-ratio test of independence."""

    @abstractmethod
    def _measure(self, name: str, newdata: object, level: float) -> pd.DataFrame:
        """A table of Kendall's tau or Spearman's rho, with a row for each group of the dependence terms."""
