"""A member's incidence when the pairs enter late."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import DataWarning, check_choice, check_level, silenced
from pairsurv.formula._causes import cause_labels
from pairsurv.inference._fit import Fit
from pairsurv.inference._joint_survival import check_size
from pairsurv.inference._summary import Summary
from pairsurv.inference._variance import VarianceOptions
from pairsurv.models._subjects import subjects
from pairsurv.models.cuminc2._measures import INCIDENCES
from pairsurv.models.cuminc2._predictions import Estimates, GroupOfPairs, warn_if_unreached
from pairsurv.saved._changes import KeyEstimate, on_curves


@dataclass(frozen=True, repr=False, eq=False)
class PairIncidenceFit(Fit):
    """A member's cumulative incidence of its cause, as a margin of :func:`cuminc2` with entry times.

    A pair is seen only if both members were well at entry, which biases a member's own Aalen-Johansen curve. This one
    has the weights of the pairs.

    Examples
    --------
    >>> import pairsurv as ps
    >>> twins = ps.simulate.twins(5_000, censoring=95, seed=1)
    >>> fit = ps.cuminc2("Surv2(x1, d1, x2, d2) ~ 1", twins, margins="common", start_time=50)
    >>> fit.margins[0].predict(90)["estimate"].round(2).tolist()
    [0.1]
    """

    _groups: Sequence[GroupOfPairs]
    _options: VarianceOptions
    _member: int
    _cause: str
    _ages: Sequence[float]  # of the summary

    @property
    def method(self) -> str:
        """``"ipcw"``."""
        return "ipcw"

    @property
    def _se_method(self) -> str:
        return self._options.method

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        values = [group.shares(np.array([times, times]), 3)[1 + self._member] for group in self._groups]
        return on_curves(self._frame.sides[0].encoder.strata, times, values)

    def predict(
        self, times: ArrayLike, newdata: object = None, level: float = 0.95, *, cause: object = None
    ) -> pd.DataFrame:
        """The chance of having had the cause by ``times``, with columns ``time, estimate, se, lower, upper, cause``.

        Parameters
        ----------
        times : float or array
        newdata : table, optional
            Rows that name groups. By default, every group.
        level : float
            The confidence level.
        cause : label, optional
            Only the fit's own cause is offered.
        """
        check_level(level)
        for name in [] if cause is None else cause_labels(cause):
            check_choice("cause", name, (self._cause,))
        (covariates, _), labels = subjects(self._frame, newdata)
        grid = self._frame.times[self._member].check_times("times", times).ravel()
        check_size(len(grid) * len(covariates))
        positions, which = np.unique(covariates.stratum, return_inverse=True)
        groups = [self._groups[k] for k in positions]
        measure = INCIDENCES[self._member]
        points = np.array([grid, grid])
        found = Estimates(groups, measure, points, self._options)
        warn_if_unreached(groups, points)
        estimate, se, df = (x[which].ravel() for x in (found.values, *found.errors()))
        lower, upper = measure.scale.interval(estimate, se, level, df)
        columns = {"time": np.tile(grid, len(which)), "estimate": estimate, "se": se, "lower": lower, "upper": upper}
        names = {name: np.repeat(x.to_numpy(), len(grid)) for name, x in labels.items()}
        return pd.DataFrame(columns | names).assign(cause=pd.Categorical([self._cause] * len(estimate)))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The incidence at round ages near the quartiles of the cause's times.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        with silenced(DataWarning):
            table = self.predict(self._ages, level=level)
        return table.rename(columns={"se": "std_error", "lower": "conf_low", "upper": "conf_high"})

    def glance(self) -> pd.DataFrame:
        """The counts and the conventions, as one row."""
        return self._glance()

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, and the table of :meth:`tidy`.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        return Summary(self.call, self._sample_facts(), {"Cumulative incidence": self.tidy(level)}, self._frame.notes)
