"""What a fit asks of ``relatives=``."""

from abc import ABC, abstractmethod

from pairsurv._errors import ArgumentError
from pairsurv._types import Ints
from pairsurv.observations._related import RelatedPairs
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, Numbers


class Relatives(ABC):
    """Twins or a pedigree."""

    @property
    @abstractmethod
    def _columns(self) -> tuple[str, ...]:
        """The columns of the data that ``_pairs_among`` reads. A row in which one is missing is incomplete."""

    @abstractmethod
    def _pairs_among(self, table: Table, cluster: Ints | None, ids: Numbers | Factor | None) -> RelatedPairs:
        """The related pairs among n members.

        ``table`` has a row for each member. For data with one row a pair, it has each of those rows twice. Twins need
        ``cluster``, the (n,) codes that say who is whose twin. A pedigree needs ``ids``, which has no id twice.
        """


def check_relatives(relatives: object) -> Relatives:
    if not isinstance(relatives, Relatives):
        raise ArgumentError(
            f'relatives must be ps.Twins("zygosity") or ps.Pedigree(table); got a {type(relatives).__name__}.'
        )
    return relatives
