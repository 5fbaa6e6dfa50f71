"""What all generators share: Cox margins, censoring, and the table that comes out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, check_count, check_numbers, listing
from pairsurv._types import Floats
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Name
from pairsurv.inference._parallel import check_run_options
from pairsurv.tables._table import Table, as_frame
from pairsurv.tables._values import as_numbers

COLUMNS = ("x1", "d1", "x2", "d2")
_MOST_VISITS = 2_000


def generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    check_run_options(seed)
    return np.random.default_rng(seed)


def _for_each_member(name: str, value: Any) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ArgumentError(f"{name} is one value for both members, or a tuple of two; got {len(value)}.")
    return value[0], value[1]


class Setting:
    """The margins and censoring of n pairs. A generator draws cumulative hazards; this makes them times."""

    def __init__(
        self,
        n: int,
        margins: Any,
        covariates: object,
        coef: Mapping[str, float] | Sequence[Mapping[str, float] | None] | None,
        censoring: Any,
    ) -> None:
        check_count("n", n, least=1)
        self.n = n
        self._censoring = censoring
        self._margins = _for_each_member("margins", margins)
        if not all(x is None or (hasattr(x, "logsf") and hasattr(x, "isf")) for x in self._margins):
            raise ArgumentError("margins must have logsf and isf, as scipy.stats.weibull_min(1.5) has.")
        frame = pd.DataFrame(index=range(n)) if covariates is None else as_frame(covariates, "covariates")
        if len(frame) != n:
            raise ArgumentError(f"covariates has {len(frame):,} rows, but n is {n:,}.")
        self._covariates = frame.reset_index(drop=True)
        self._risks = [self._risk(slopes) for slopes in _for_each_member("coef", coef)]

    def _risk(self, slopes: object) -> Floats:
        if not isinstance(slopes, Mapping | None):
            raise ArgumentError('coef maps columns to log hazard ratios, as {"age": 0.02} does.')
        evaluator = Evaluator(Table.of(self._covariates, "covariates"))
        linear = np.zeros(self.n)
        for name, slope in (slopes or {}).items():
            with evaluator.blame(name):
                linear += check_numbers("coef", slope) * as_numbers(evaluator.column(Name(str(name))))
        if not (np.abs(linear) < 700).all():
            raise ArgumentError("The covariates have missing values, or coef makes a hazard overflow.")
        return np.exp(linear)

    def hazard(self, member: int, time: float) -> Floats:
        margin = self._margins[member]
        return self._risks[member] * (time if margin is None else -margin.logsf(time))

    def time(self, member: int, hazard: Floats) -> Floats:
        margin = self._margins[member]
        baseline = hazard / self._risks[member]
        return baseline if margin is None else np.asarray(margin.isf(np.exp(-baseline)), dtype=float)

    def _draw(self, name: str, given: Any, rng: np.random.Generator, absent: float) -> list[Floats]:
        """Draw a time for each member. The two are the same, unless ``given`` is a tuple."""
        first, second = _for_each_member(name, given)
        first_times = self._limit(name, absent if first is None else first, rng)
        if not isinstance(given, tuple | list):
            return [first_times, first_times]
        return [first_times, self._limit(name, absent if second is None else second, rng)]

    def observe(
        self, hazards: Sequence[Floats], rng: np.random.Generator, entry: Any = None, visits: Any = None
    ) -> pd.DataFrame:
        """Turn the cumulative hazards (n,) of one or two members into the table that a study would record."""
        limits = self._draw("censoring", self._censoring, rng, np.inf)
        entries = self._draw("entry", entry, rng, 0.0)
        times = [self.time(member, hazard) for member, hazard in enumerate(hazards)]
        columns: dict[str, Any] = {}
        for k, (time, limit) in enumerate(zip(times, limits, strict=False), start=1):
            columns |= {f"x{k}": np.minimum(time, limit), f"d{k}": (time <= limit).astype(np.int64)}
            if not ((columns[f"x{k}"] >= 0) & (columns[f"x{k}"] < np.inf)).all():
                raise ArgumentError(
                    "Some simulated times are negative or infinite. Use distributions of positive times, and "
                    "centre the covariates: margins are those at covariates 0."
                )
        if visits is not None:
            columns |= self._intervals(np.array(times), limits, entries, visits, rng)
        if entry is not None:
            columns |= {f"entry{k}": np.broadcast_to(x, self.n) for k, x in enumerate(entries, start=1)}
        taken = [name for name in columns if name in self._covariates]
        if taken:
            raise ArgumentError(f"covariates cannot have a column {listing(taken)}: the result uses that name.")
        table = pd.concat([pd.DataFrame(columns), self._covariates], axis=1)
        return table if entry is None else table.query("x1 > entry1 and x2 > entry2").reset_index(drop=True)

    def _intervals(
        self, times: Floats, limits: list[Floats], entries: list[Floats], visits: Any, rng: np.random.Generator
    ) -> dict[str, Floats]:
        now = np.array([np.broadcast_to(x, self.n) for x in entries])
        ends = np.array([np.broadcast_to(x, self.n) for x in limits])
        lower = now.copy()
        upper = np.full(now.shape, np.inf)
        waiting = np.ones(now.shape, dtype=bool)
        for _ in range(_MOST_VISITS):
            gaps = np.array([np.broadcast_to(x, self.n) for x in self._draw("visits", visits, rng, np.inf)])
            if not (gaps > 0).all():
                raise ArgumentError("visits are the gaps between visits, and must be positive.")
            now = now + gaps
            waiting &= (now <= ends) & (now < np.inf)
            upper = np.where(waiting & (times <= now), now, upper)
            waiting &= times > now
            lower = np.where(waiting, now, lower)
            if not waiting.any():
                return {"l1": lower[0], "r1": upper[0], "l2": lower[1], "r2": upper[1]}
        raise ArgumentError(f"Some pairs would have over {_MOST_VISITS:,} visits. Lengthen the gaps, or add censoring.")

    def _limit(self, name: str, given: Any, rng: np.random.Generator) -> Floats:
        if hasattr(given, "rvs"):
            return np.asarray(given.rvs(size=self.n, random_state=rng), dtype=float)
        limit = check_numbers(name, given)
        if limit.shape not in {(1,), (self.n,)}:
            raise ArgumentError(f"{name} must be a distribution, a time or {self.n:,} times.")
        return limit
