"""Twins, of whom a column says whether they are identical."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from pairsurv._errors import ArgumentError, DataError, DataWarning, FormulaError, listing, warn
from pairsurv._types import Bools, Ints
from pairsurv.observations._clusters import Clusters
from pairsurv.observations._related import RELATIONS, RelatedPairs
from pairsurv.relatives._base import Relatives
from pairsurv.saved._envelope import SavedFields
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, Numbers, as_factor, label


@dataclass(frozen=True)
class Twins(Relatives, SavedFields):
    """Identical and fraternal twins who grew up together. Pass it as ``relatives=``.

    The data have one row a pair, or one row a twin with ``cluster()`` to say who is whose twin.

    Parameters
    ----------
    zygosity : str
        The column that tells the two kinds apart. A row in which it is missing is incomplete.
    mz : label or list of labels
        Its value for identical twins.
    dz : label or list of labels, optional
        Its value for fraternal twins. By default that is every other value, with a warning if there are several.

    Examples
    --------
    >>> import pairsurv as ps
    >>> ps.Twins("zygosity", mz=["MZF", "MZM"])
    Twins(zygosity='zygosity', mz=('MZF', 'MZM'), dz=None)
    """

    zygosity: str
    mz: object = "MZ"
    _: KW_ONLY
    dz: object = None

    def __post_init__(self) -> None:
        if not isinstance(self.zygosity, str):
            raise ArgumentError(f"zygosity is the name of a column; got a {type(self.zygosity).__name__}.")
        for name in ("mz", "dz"):
            value = getattr(self, name)
            if np.ndim(value):
                object.__setattr__(self, name, tuple(np.asarray(value, dtype=object).ravel().tolist()))
        if not _labels(self.mz):
            raise ArgumentError("mz must be the value that marks identical twins.")
        both = [name for name in _labels(self.mz) if name in _labels(self.dz)]
        if both:
            raise ArgumentError(f"{listing(both)} cannot be in both mz and dz.")

    @property
    def _columns(self) -> tuple[str, ...]:
        return (self.zygosity,)

    def _pairs_among(self, table: Table, cluster: Ints | None, ids: Numbers | Factor | None) -> RelatedPairs:
        if cluster is None:
            raise FormulaError("With one row for each twin, the formula needs cluster() to say who is whose twin.")
        clusters = Clusters.of_ids(cluster, np.zeros_like(cluster))
        crowded = (clusters.sizes > 2)[clusters.of_row]
        if crowded.any():
            raise DataError(
                f"Twins come in pairs, but a cluster has more than two members ({table.describe(crowded)}). "
                "For triplets or further relatives, use ps.Pedigree."
            )
        members = clusters.leading.rows[:, clusters.complete]
        is_identical = self._is_identical(table)
        differs = np.zeros(len(table), dtype=bool)
        differs[members] = is_identical[members[0]] != is_identical[members[1]]
        if differs.any():
            raise DataError(f"Two twins must have the same {self.zygosity}, and do not in {table.describe(differs)}.")
        return _twin_pairs(members, is_identical[members[0]], clusters.of_row)

    def _pair_in_each_row(self, table: Table) -> RelatedPairs:
        """For new data, which may well hold one kind alone."""
        members = np.arange(2 * len(table)).reshape(2, -1)
        return _twin_pairs(members, self._is_identical(table, is_new=True), np.tile(members[0], 2))

    def _is_identical(self, table: Table, is_new: bool = False) -> Bools:
        kinds = as_factor(table.column(self.zygosity)).without_unused()
        blank = np.array([not name.strip() for name in kinds.labels], dtype=bool)
        unknown = kinds.spread(blank, True)
        if unknown.any():
            raise DataError(f"{self.zygosity} is blank or missing in {table.describe(unknown)}. Drop those twins.")
        identical = _labels(self.mz)
        others = [name for name in kinds.labels if name not in identical]
        if self.dz is not None:
            stray = [name for name in others if name not in _labels(self.dz)]
            if stray:
                raise DataError(f"{self.zygosity} has {listing(stray)}, in neither mz nor dz. Drop those twins.")
        elif len(others) == len(kinds.labels) and not is_new:
            raise DataError(
                f"No twin has the {self.zygosity} {listing(identical)}; its values are {listing(others)}. "
                "Give that of identical twins as mz=. If all are fraternal, say so with dz=."
            )
        elif len(others) > 1:
            warn(
                f"Twins whose {self.zygosity} is any of {listing(others)} are taken to be fraternal. If they are, "
                "list those values as dz=. Drop twins of unknown zygosity, and list further identical ones in mz=.",
                DataWarning,
            )
        return kinds.recode(identical) >= 0


def _twin_pairs(members: Ints, identical: Bools, family: Ints) -> RelatedPairs:
    return RelatedPairs(
        members=members,
        kinship=np.where(identical, 0.5, 0.25),
        dominance=np.where(identical, 1.0, 0.25),
        home=np.ones(len(identical), dtype=bool),
        relation=np.where(identical, RELATIONS.index("identical twins"), RELATIONS.index("fraternal twins")),
        family=family,
    )


def _labels(value: object) -> list[str]:
    if value is None:
        return []
    if isinstance(value, tuple):
        return [label(item) for item in value]
    return [label(value)]
