"""Kendall's tau between every two of several endpoints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import ArgumentError, check_choice, explains_arguments, listing
from pairsurv._types import Rows
from pairsurv.frames._frame import Frame
from pairsurv.frames._read import model_frame
from pairsurv.inference._summary import Summary, format_call, unless
from pairsurv.inference._variance import VarianceOptions
from pairsurv.models._cautions import cautioned
from pairsurv.models._patterns._review import review_order
from pairsurv.models.kendall._base import TauFit
from pairsurv.models.kendall._taus import SE_METHODS, Target, check_method, check_size, fit_taus
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class KendallMatrix(TauFit):
    """The taus of several endpoints, from :func:`kendall_matrix`.

    The coefficients are named ``"a:b"``. Their covariance allows for the subjects that they share.
    """

    def _event_counts(self) -> dict[str, int]:
        return {f"n_event_{times.name}": int(times.event.sum()) for times in self._frame.times}

    def _sample_facts(self) -> dict[str, str]:
        events = ", ".join(f"{times.event.sum():,} of {times.name}" for times in self._frame.times)
        return super()._sample_facts() | {"Events": events}

    def matrix(self, what: str = "estimate", level: float = 0.95) -> pd.DataFrame:
        """A column of :meth:`tidy`, such as ``"std_error"`` or ``"p_value"``, as a symmetric table.

        Parameters
        ----------
        what : str
            The column's name.
        level : float
            The confidence level.
        """
        table = self.tidy(level).drop(columns="term")
        names = [times.name for times in self._frame.times]
        check_choice("what", what, list(table.columns))
        values = np.full((len(names),) * 2, 1.0 if what == "estimate" else np.nan)
        upper = np.triu_indices(len(names), 1)
        values[upper] = values.T[upper] = table[what].to_numpy()
        return pd.DataFrame(values, names, names)

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, the matrix, and each tau with the follow-up behind it.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        return self._summary(level, {"Matrix": self.matrix()}, [])

    def plot(self, kind: str = "tau", ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw each tau with its interval, and return the axes.

        Parameters
        ----------
        kind : {"tau"}
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        level : float
            The confidence level.
        """
        check_choice("kind", kind, ("tau",))
        return self._plot_estimates(ax, level)


@refuses_sampling
@explains_arguments
@savable
def kendall_matrix(
    endpoints: Sequence[str] | Mapping[str, str],
    data: object,
    method: str = "ipcw",
    censoring: str = "auto",
    *,
    weights: str | ArrayLike | None = None,
    weight_type: str = "auto",
    subset: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    na_action: str = "omit",
    se: str = "auto",
    n_boot: int = 1000,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> KendallMatrix:
    """Kendall's tau between every two of several censored times.

    Parameters
    ----------
    endpoints : sequence or dict of str
        Each is ``"Surv(time, status)"``, or ``"Surv(time)"`` if never censored. They are named by their times,
        or by the keys of a dict.
    data : table
        One row for each subject. A row that lacks any endpoint is left out of all the taus.
    method, censoring
        As in :func:`kendall`. ``"auto"`` chooses for each two endpoints.
    weights, weight_type, subset, cluster, na_action, se, n_boot, seed, n_jobs, progress
        As in :func:`kendall`.

    Returns
    -------
    KendallMatrix
        With the methods of a :class:`KendallFit`, and ``matrix()``.

    References
    ----------
    Lakhal, Rivest and Beaudoin (2009), The International Journal of Biostatistics 5, article 8, Table 5.

    Examples
    --------
    >>> import pairsurv as ps
    >>> women = ps.datasets.load("menopause")  # simulated
    >>> ages = {"marker": "Surv(x1, d1)", "menopause": "Surv(x2, d2)", "menarche": "Surv(menarche)"}
    >>> ps.kendall_matrix(ages, women).matrix().round(2)
               marker  menopause  menarche
    marker       1.00       0.15      0.07
    menopause    0.15       1.00      0.11
    menarche     0.07       0.11      1.00
    """
    check_method(method, censoring)
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress, SE_METHODS)
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = _joint_frame(endpoints, data, rows, na_action)
    frame.require_events()
    targets = []
    for position, first in enumerate(frame.times):
        order = np.argsort(first.time)
        targets += [Target(f"{first.name}:{x.name}", first, x, order) for x in frame.times[position + 1 :]]
    check_size(frame, targets, method, options)
    for target in targets:
        frame = cautioned(frame, review_order(target.first, target.second) or [])
    shown: dict[str, Any] = {"method": unless(method, "ipcw"), "censoring": unless(censoring, "auto")}
    given = dict(endpoints) if isinstance(endpoints, Mapping) else list(endpoints)
    call = format_call("kendall_matrix", given, **shown, **rows, se=se)
    return KendallMatrix(call, frame, *fit_taus(frame, targets, method, censoring, options))


def _responses(endpoints: object) -> list[str]:
    given = endpoints.values() if isinstance(endpoints, Mapping) else endpoints
    texts = list(given) if isinstance(endpoints, Mapping | list | tuple) else []  # type: ignore[call-overload]
    if not 2 <= len(texts) <= _limits.ENDPOINTS or not all(isinstance(text, str) and "~" not in text for text in texts):
        raise ArgumentError(
            f'endpoints must be a list or a dict of 2 to {_limits.ENDPOINTS} texts such as "Surv(time, status)", '
            "with no ~."
        )
    return texts


def _joint_frame(endpoints: object, data: object, rows: Rows, na_action: str) -> Frame:
    """A frame with every endpoint, on the rows that have them all."""
    first, *more = _responses(endpoints)
    options: dict[str, Any] = {"response": ["Surv"], "right": "groups", "na_action": na_action, "more": more}
    frame = model_frame(f"{first} ~ 1", data, call="kendall_matrix", **options, **rows)
    names = list(map(str, endpoints)) if isinstance(endpoints, Mapping) else [times.name for times in frame.times]
    if len(set(names)) < len(names):
        raise ArgumentError(f"Two endpoints have the same name: {listing(names, 12)}. Pass a dict that names them.")
    return replace(frame, times=tuple(replace(x, name=name) for x, name in zip(frame.times, names, strict=True)))
