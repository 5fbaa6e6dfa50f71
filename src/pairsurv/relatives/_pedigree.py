"""A table of people and their parents."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, DataError, DataWarning, listing, warn
from pairsurv._types import Ints
from pairsurv.observations._related import RELATIONS, RelatedPairs
from pairsurv.relatives._ancestry import Ancestry, own_ancestors
from pairsurv.relatives._base import Relatives
from pairsurv.relatives._doubts import coded_homes, coded_parents, unmatched_parents
from pairsurv.relatives._ids import as_column, comparable, is_zero
from pairsurv.saved._envelope import SavedFields
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, Numbers

_UNKNOWN = "Write an unknown parent as missing or blank, or as 0 if nobody has that id."


@dataclass(frozen=True, eq=False, repr=False)
class Pedigree(Relatives, SavedFields):
    """Who descends from whom. Pass it as ``relatives=``, with ``id=`` to name each row's person.

    Parameters
    ----------
    table : table
        One row for each person, in any order. Include those without an outcome, since they link the others.
    id, father, mother : str
        Its columns. No two people have the same id, even in different families. An unknown parent is missing, blank,
        or 0 if nobody has that id, and is related to nobody else: two children with one known parent are half
        siblings. A parent need not have a row.
    twin : str, optional
        A column in which identical twins share a label of their own. For all others, fraternal twins included, it is
        missing, blank, 0, or a label that nobody else has.
    household : str, optional
        A column in which those who share a home share a label, as the component C needs. Someone for whom it is
        missing or blank shares a home with nobody. Any other label is one home, even 0, and even across families.

    Examples
    --------
    >>> import pairsurv as ps
    >>> people = {"id": [1, 2, 3, 4, 5], "father": [0, 0, 1, 1, 3], "mother": [0, 0, 2, 2, 0]}
    >>> ps.Pedigree(people).kinship().tail(3)
       id1  id2  kinship          relation
    6    3    4    0.250          siblings
    7    3    5    0.250  parent and child
    8    4    5    0.125     aunt or uncle
    """

    table: Any
    id: str = "id"
    father: str = "father"
    mother: str = "mother"
    twin: str | None = None
    household: str | None = None
    _people: pd.Index = field(init=False)  # those with a row, and then the parents without one
    _ancestry: Ancestry = field(init=False)

    def __post_init__(self) -> None:
        names = {"id": self.id, "father": self.father, "mother": self.mother}
        for argument in ("twin", "household"):
            if getattr(self, argument) is not None:
                names[argument] = getattr(self, argument)
        for argument, name in names.items():
            if not isinstance(name, str):
                raise ArgumentError(f"{argument} is the name of a column; got a {type(name).__name__}.")
        table = Table.of(self.table, "The pedigree")
        if not len(table):
            raise DataError("The pedigree has no rows.")
        people, parents = self._read_parents(table)
        genome = self._read_twins(table, people, parents)
        doubts = [unmatched_parents(people, parents, len(table)) or coded_parents(people, parents, len(table))]
        home = np.full(len(people), -1)
        if self.household is not None:
            codes, labels = comparable(table.column(self.household))[0].factorize()
            home[: len(table)] = codes
            doubts.append(coded_homes(labels, codes))
        for text in filter(None, doubts):
            warn(text, DataWarning)
        # A copy of the columns is what is saved, whatever the caller later does to the table.
        kept = {name: table.fetch(table.position(name)).reset_index(drop=True) for name in names.values()}
        object.__setattr__(self, "table", pd.DataFrame(kept, copy=True))
        object.__setattr__(self, "_people", people)
        object.__setattr__(self, "_ancestry", Ancestry(parents, genome, home))

    def _read_parents(self, table: Table) -> tuple[pd.Index, Ints]:
        """Everybody's id, and the (2, N) positions of their fathers and mothers."""
        ids, fathers, mothers = comparable(*map(table.column, (self.id, self.father, self.mother)))
        if ids.hasnans:
            raise DataError(f"In the pedigree, {self.id} is missing or blank in {table.describe(ids.isna())}.")
        if not ids.is_unique:
            raise DataError(
                f"The pedigree lists {listing(ids[ids.duplicated()].unique())} more than once. If the ids start anew "
                "in each family, join the family's label to them, and to those of the parents."
            )
        named = fathers.append(mothers)
        if not is_zero(ids).any():
            named = named.where(~is_zero(named))
        codes, people = ids.append(named).factorize()
        people = people.astype(ids.dtype)
        parents = np.full((2, len(people)), -1)
        parents[:, : len(ids)] = codes[len(ids) :].reshape(2, -1)
        in_both_roles = np.intersect1d(parents[0], parents[1])
        in_both_roles = in_both_roles[in_both_roles >= 0]
        if len(in_both_roles):
            raise DataError(
                f"The pedigree has {listing(people[in_both_roles])} as a father and as a mother. {_UNKNOWN}"
            )
        circular = own_ancestors(parents)
        if circular.any():
            raise DataError(f"The pedigree has {listing(people[circular])} among their own ancestors.")
        return people, parents

    def _read_twins(self, table: Table, people: pd.Index, parents: Ints) -> Ints:
        """(N,): each person's own position, or that of the first of their identical twins."""
        genome = np.arange(len(people))
        if self.twin is None:
            return genome
        (labels,) = comparable(table.column(self.twin))
        twins = np.flatnonzero(~labels.isna() & ~is_zero(labels))
        codes = labels[twins].factorize()[0]
        genome[twins] = twins[np.unique(codes, return_index=True)[1]][codes]
        differs = (parents != parents[:, genome]).any(axis=0)
        if differs.any():
            one = differs.argmax()
            raise DataError(
                f"{listing(people[[genome[one], one]])} have the same {self.twin}, which makes them identical twins, "
                "but different parents. Each set of identical twins needs a label of its own, and all others none."
            )
        return genome

    def __repr__(self) -> str:
        founders = int((self._ancestry.parents[:, : len(self.table)] < 0).all(axis=0).sum())
        return f"Pedigree({len(self.table):,} people, {founders:,} with no known parent)"

    def kinship(self) -> pd.DataFrame:
        """The pairs of people in the table who share an ancestor, or of whom one descends from the other.

        Returns
        -------
        DataFrame
            ``id1, id2, kinship, relation``, in the table's order. The kinship is the chance that two alleles, one
            drawn from each, are copies of one ancestral allele. It counts every line of descent, and the relation
            names the nearest.
        """
        members, kinship = self._ancestry.kinship(np.arange(len(self.table)))
        codes = self._ancestry.relations(members[0], members[1], kinship)
        relation = pd.Categorical.from_codes(codes, RELATIONS).remove_unused_categories()
        ids = self.table[self.id].array
        return pd.DataFrame(
            {"id1": ids.take(members[0]), "id2": ids.take(members[1]), "kinship": kinship, "relation": relation}
        )

    @property
    def _columns(self) -> tuple[str, ...]:
        return ()

    def _pairs_among(self, table: Table, cluster: Ints | None, ids: Numbers | Factor | None) -> RelatedPairs:
        if ids is None:
            raise ArgumentError(
                "A pedigree needs one row for each person, as in Surv(time, status), and id= to say who that is."
            )
        people, wanted = comparable(as_column(self._people), ids)
        if not people.is_unique:
            raise DataError("The pedigree's ids are text, and some are the same number. Give id= as text too.")
        positions = people.get_indexer(wanted)
        if (positions < 0).any():
            raise DataError(
                f"The pedigree does not have {listing(wanted[positions < 0])} ({table.describe(positions < 0)}). "
                "Someone with no known relative needs a row in it too, with unknown parents."
            )
        if not wanted.is_unique:
            raise DataError(f"There are several times for {listing(wanted[wanted.duplicated()].unique())}.")
        return self._ancestry.pairs_among(positions)
