"""The public call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, FitError, check_choice, explains_arguments, listing
from pairsurv._types import Ints, Rows
from pairsurv.frames._frame import Frame
from pairsurv.frames._read import model_frame
from pairsurv.inference._parallel import whole_seed
from pairsurv.inference._summary import format_call
from pairsurv.inference._units import Units
from pairsurv.inference._variance import VarianceOptions
from pairsurv.margins._joint_censoring import SCHEMES
from pairsurv.models._causes import chosen_causes
from pairsurv.models._cautions import cautioned, doubtful_counts
from pairsurv.models._patterns._review import review_pairs
from pairsurv.models._shared_entry import entry_cautions, has_entry, read_start
from pairsurv.models.cuminc2._groups import Settings, entered_group, entries, group_from_zero
from pairsurv.models.cuminc2._predictions import GroupOfPairs
from pairsurv.models.cuminc2._result import CumInc2
from pairsurv.models.survfit2._sample import is_univariate, require_univariate
from pairsurv.numerics._ties import merge_near_ties
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable


@refuses_sampling
@explains_arguments
@savable
def cuminc2(
    formula: str,
    data: object,
    cause: int | str | Sequence[int | str] = 1,
    margins: str = "auto",
    censoring: str = "auto",
    *,
    start_time: float | None = None,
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
) -> CumInc2:
    """The chance that both members of a pair have had a cause by given times, when other causes compete with it.

    Parameters
    ----------
    formula : str
        ``"Surv2(x1, d1, x2, d2) ~ group"``, or with one row for each member
        ``"Surv(time, status) ~ group + cluster(id)"``, to which ``strata(member)`` may be added. A status of 0 is
        censoring, and other whole numbers are causes. Of a factor, the first level is censoring. Pairs that enter late
        have ``entry1=`` and ``entry2=``, or ``Surv(entry, time, status)``, with one entry for both members.
    data : table
        A pair of which only one member is known informs the margins.
    cause : int, str or a pair of them
        The cause's value in the status, or one for each member.
    margins : {"auto", "separate", "common"}
        ``"common"`` is for members in arbitrary order, such as twins. They share their margins, each pair counts in
        both orders, and the result does not depend on the order. ``"auto"`` is that for one row a member without
        ``strata(member)``, and otherwise ``"separate"``.
    censoring : {"auto", "independent", "univariate", "general"}
        As in :func:`kendall`. ``"auto"`` is univariate if every pair allows it, and otherwise general. With
        entry times it is always general.
    start_time : float, optional
        Estimate for the pairs in which both members are free of all events just before this time.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows. ``"fail"`` also refuses a pair with one member.
    se, n_boot, seed, n_jobs, progress
        As in :func:`crossratio`. Errors are computed for the times that are asked for, and allow for the estimation
        of the censoring weights.

    Returns
    -------
    CumInc2

    References
    ----------
    Scheike, Holst and Hjelmborg (2014), Statistics in Medicine 33, 1193-1204.
    Scheike and Sun (2012), Biostatistics 13, 680-694.

    Examples
    --------
    >>> import pairsurv as ps
    >>> twins = ps.simulate.twins(20_000, censoring=95, seed=1)
    >>> fit = ps.cuminc2("Surv2(x1, d1, x2, d2) ~ zygosity", twins, cause=1, margins="common")
    >>> fit.predict(90, type="casewise").round(2)
         t1    t2  estimate    se  lower  upper       strata
    0  90.0  90.0      0.28  0.01   0.26   0.31  zygosity=DZ
    1  90.0  90.0      0.44  0.01   0.41   0.47  zygosity=MZ
    """
    check_choice("margins", margins, ("auto", "separate", "common"))
    check_choice("censoring", censoring, ("auto", *SCHEMES))
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress)
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = model_frame(
        formula,
        data,
        call="cuminc2",
        response=["Surv2"],
        right="groups",
        causes="always",
        lone=True,
        entry=True,
        **rows,
        na_action=na_action,
    )
    unordered = not frame.has_roles
    if unordered and margins == "separate":
        raise ArgumentError(
            'margins="separate" needs to know which row of a pair is which member. Add strata(member) to the formula, '
            'with the column that tells them apart. If nothing does, use margins="common".'
        )
    common = unordered or margins == "common"
    causes = chosen_causes(frame, cause, either=common)
    frame = _prepared(frame, common)
    assert frame.present is not None
    complete = np.flatnonzero(frame.present.all(axis=0))
    first = frame.times[0].take(complete)
    second = frame.times[1].take(complete)
    start = read_start(frame, start_time)
    late = has_entry(frame) or bool(start)
    if late and censoring not in ("auto", "general"):
        raise ArgumentError(f'With entry times or start_time, censoring is "general"; got {censoring!r}.')
    if censoring == "univariate":
        named = replace(frame, index=frame.index[complete])
        require_univariate(named, first, second, 'censoring="univariate"', 'Use censoring="auto" or "general".')
    scheme = censoring
    if censoring == "auto":
        scheme = "univariate" if not late and is_univariate(first, second) else "general"
    frame = cautioned(frame, [*doubtful_counts(frame), *review_pairs(frame, alike=common, causes=causes)])
    group = frame.sides[0].design.stratum
    units = options.units(frame, group)
    order = np.argsort(group, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(group))[:-1])
    settings = Settings(causes, common, scheme, censoring == "auto" and not late, late, start)
    if late:
        frame, groups = _late_groups(frame, parts, settings, units)
    else:
        groups = tuple(group_from_zero(frame, part, settings, units) for part in parts)
    if se == "bootstrap":
        options = replace(options, seed=whole_seed(seed))
    call = format_call(
        "cuminc2", formula, cause=cause, margins=margins, censoring=censoring, start_time=start, **rows, se=se
    )
    return CumInc2(call, frame, settings, groups, options)


def _prepared(frame: Frame, common: bool) -> Frame:
    """With ``present`` filled in, and for common margins with near ties merged across the members."""
    present = np.ones((2, len(frame)), dtype=bool) if frame.present is None else frame.present
    side = frame.sides[0]
    empty = np.bincount(side.design.stratum, present.all(axis=0)) == 0
    if empty.any():
        where = f" in {listing(np.array(side.encoder.strata)[empty])}" if side.encoder.has_strata else ""
        raise FitError(f"No pair has both members{where}, so there is no joint incidence.")
    if common:
        merged = np.split(merge_near_ties(np.concatenate([x.time for x in frame.times])), 2)
        frame = replace(frame, times=tuple(replace(x, time=time) for x, time in zip(frame.times, merged, strict=True)))
    return replace(frame, present=present)


def _late_groups(
    frame: Frame, parts: Sequence[Ints], settings: Settings, units: Units
) -> tuple[Frame, tuple[GroupOfPairs, ...]]:
    """The groups of pairs that enter late, and the frame with what must be said of them."""
    assert frame.present is not None
    entry = entries(frame, settings)
    groups = tuple(entered_group(frame, rows, settings, units, entry[rows]) for rows in parts)
    if not frame.present.all():
        note = "Lone members are not used: their partners may have had an event before the entry."
        frame = replace(frame, notes=(*frame.notes, note))
    for name, group in zip(frame.sides[0].encoder.strata, groups, strict=True):
        frame = cautioned(frame, entry_cautions(group.histories, frame.weights[group.rows], [name], settings.start))
    return frame, groups
