"""The families by name."""

from pairsurv._errors import check_choice
from pairsurv.families._clayton import Clayton
from pairsurv.families._family import Family
from pairsurv.families._frank import Frank
from pairsurv.families._gumbel import Gumbel
from pairsurv.families._joe import Joe
from pairsurv.families._normal import Normal
from pairsurv.families._plackett import Plackett

FAMILIES: dict[str, Family] = {x.name: x for x in (Clayton(), Gumbel(), Frank(), Normal(), Joe(), Plackett())}


def get_family(name: str) -> Family:
    """The copula family of that name.

    >>> float(get_family("clayton").tau(2.0))
    0.5
    """
    check_choice("family", name, list(FAMILIES))
    return FAMILIES[name]
