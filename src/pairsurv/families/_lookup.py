"""The families by name."""

from numbers import Real

from pairsurv._errors import ArgumentError, check_choice
from pairsurv.families._amh import AliMikhailHaq
from pairsurv.families._bb1 import BB1, PositiveClayton
from pairsurv.families._clayton import Clayton
from pairsurv.families._family import Family
from pairsurv.families._frank import Frank
from pairsurv.families._gumbel import Gumbel
from pairsurv.families._joe import Joe
from pairsurv.families._normal import Normal
from pairsurv.families._plackett import Plackett
from pairsurv.families._rotated import REVERSED, Rotated

#: Those that ``compare_families`` takes by default.
USUAL: dict[str, Family] = {x.name: x for x in (Clayton(), Gumbel(), Frank(), Normal(), Joe(), Plackett())}
FAMILIES: dict[str, Family] = USUAL | {x.name: x for x in (BB1(), AliMikhailHaq())}
ROTATED: dict[str, Family] = {
    f"{base.name}-{rotation}": Rotated(base, rotation)
    for base in (PositiveClayton(), Gumbel(), Joe(), BB1(), AliMikhailHaq())
    for rotation in REVERSED
}


def get_family(name: str, rotation: int = 0) -> Family:
    """The copula family of that name, which may end in its rotation.

    >>> float(get_family("clayton").tau(2.0)), float(get_family("clayton", 90).tau(2.0))
    (0.5, -0.5)
    """
    if not isinstance(rotation, Real) or rotation not in (0, *REVERSED):
        raise ArgumentError(f"rotation must be 0, 90, 180 or 270; got {rotation!r}.")
    if isinstance(name, str) and name in ROTATED:
        if rotation not in (0, ROTATED[name].rotation):
            raise ArgumentError(f"family={name!r} names a rotation, and rotation={rotation} another.")
        return ROTATED[name]
    check_choice("family", name, list(FAMILIES))
    if not rotation:
        return FAMILIES[name]
    label = f"{name}-{int(rotation)}"
    if label not in ROTATED:
        raise ArgumentError(
            f"A rotation gives the {name} family nothing new: by 180 degrees it is the same copula, and by 90 or 270 "
            "the one with the opposite dependence, which the family has already. Leave out rotation=."
        )
    return ROTATED[label]
