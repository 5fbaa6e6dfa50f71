"""The arguments of ``Surv(...)`` and ``Surv2(...)``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pairsurv._errors import FormulaError, listing, suggestion
from pairsurv.formula._syntax import Call, Constant, Node

USAGE = {"Surv": "Surv(time, status)", "Surv2": "Surv2(x1, d1, x2, d2)"}


@dataclass(frozen=True)
class Outcome:
    """The expressions of one event time. ``type`` is ``survival``'s, but "right" with an entry too."""

    time: Node
    status: Node | None  # None for "interval2"
    entry: Node | None = None
    terminal: bool = False  # its event ends follow-up for the other member
    upper: Node | None = None
    type: str = "right"
    composite: bool = False  # it also counts the other member's terminal event as its own
    serial: bool = False  # it starts when the other member's time ends

    @property
    def parts(self) -> tuple[Node, ...]:
        return tuple(part for part in (self.entry, self.time, self.upper, self.status) if part is not None)

    def __str__(self) -> str:
        if self.type == "right":
            return f"Surv({', '.join(map(str, self.parts))})"
        entry = "" if self.entry is None else f", entry = {self.entry}"
        parts = self.parts if self.entry is None else self.parts[1:]
        return f'Surv({", ".join(map(str, parts))}, type = "{self.type}"{entry})'


def outcomes(response: Node, call: str, accepted: Sequence[str]) -> tuple[Outcome, ...]:
    """One outcome for ``Surv``, two for ``Surv2``."""
    usage = " or ".join(USAGE[name] for name in accepted)
    if not isinstance(response, Call) or response.function not in accepted:
        written = response.function if isinstance(response, Call) else ""
        hint = suggestion(written, accepted)
        if written == "Surv2":
            hint = (
                " It describes one event time, so it takes a row for each member, with cluster(id) for the errors. For "
                "the association of two times, use survcopula(), or with competing risks cuminc2()."
            )
        raise FormulaError(f"{call}() needs {usage} to the left of ~; got {response}.{hint}")
    given = len(response.arguments) + sum(name not in ("type", "entry") for name, _ in response.keywords)
    if response.function == "Surv2":
        return _pair(response)
    arguments: tuple[str, ...]
    if given == 1:
        kind = _type(response, ("right",))
        arguments = ("time",)
    elif given == 3:
        kind = _type(response, ("counting", "interval"))
        arguments = ("time", "time2", "event")
    else:
        kind = _type(response, ("right", "left", "interval2"))
        arguments = ("time", "time2" if kind == "interval2" else "event")
    found = _bind(response, arguments, optional=("type",) if kind == "counting" else ("type", "entry"))
    if kind == "counting":
        return (Outcome(found["time2"], found["event"], found["time"]),)
    return (_outcome(kind, [found[name] for name in arguments], found.get("entry")),)


def _pair(response: Call) -> tuple[Outcome, Outcome]:
    kind = _type(response, ("right", "left", "interval2"))
    names = ("l1", "r1", "l2", "r2") if kind == "interval2" else ("x1", "d1", "x2", "d2")
    found = _bind(response, names, optional=("entry1", "entry2", "terminal", "composite", "serial", "type"))
    first = _outcome(kind, [found[name] for name in names[:2]], found.get("entry1"))
    second = _outcome(kind, [found[name] for name in names[2:]], found.get("entry2"))
    terminal = _terminal(found.get("terminal"))
    composite = _flag("composite", found.get("composite"))
    serial = _flag("serial", found.get("serial"))
    if terminal and kind == "left":
        raise FormulaError('terminal= cannot go with type = "left". Give the two ends, with type = "interval2".')
    if composite and not terminal:
        raise FormulaError(
            "composite=TRUE says that one time also counts the other's terminal event, so it needs terminal= too. "
            "For progression-free and overall survival, write Surv2(pfs, d1, os, d2, terminal=2, composite=TRUE)."
        )
    if serial and (terminal or kind != "right" or second.entry is not None):
        raise FormulaError(
            "serial=TRUE is for two right-censored gaps, of which the second is followed from its start. It cannot go "
            "with terminal=, type= or entry2=."
        )
    return (
        replace(first, terminal=terminal == 1, composite=composite and terminal == 2),
        replace(second, terminal=terminal == 2, composite=composite and terminal == 1, serial=serial),
    )


def _flag(name: str, node: Node | None) -> bool:
    match node:
        case None:
            return False
        case Constant(bool(value)):
            return value
    raise FormulaError(f"{name} must be TRUE or FALSE; got {node}.")


def _outcome(kind: str, nodes: Sequence[Node], entry: Node | None) -> Outcome:
    if kind == "interval2":
        status = None
    elif len(nodes) > 1:
        status = nodes[-1]
    else:
        status = Constant(1.0, "1")
    return Outcome(nodes[0], status, entry, upper=nodes[1] if "interval" in kind else None, type=kind)


def _type(response: Call, possible: Sequence[str]) -> str:
    """Read ``type=``, which must be one of ``possible``. The first of these is the default."""
    match dict(response.keywords).get("type"):
        case None:
            return possible[0]
        case Constant(str(kind)) if kind in possible:
            return kind
        case other:
            raise FormulaError(
                f"{response.function}() cannot have type = {other} here; with these arguments it is one of "
                f'{listing(possible)}. For intervals, give the two ends of each and type = "interval2".'
            )


def _terminal(node: Node | None) -> float | None:
    match node:
        case None:
            return None
        case Constant(float(member)) if member in (1, 2):
            return member
    raise FormulaError(f"terminal must be 1 or 2, the member whose event ends follow-up for the other; got {node}.")


def _bind(call: Call, names: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Node]:
    found = dict(call.keywords)
    for name in found:
        if name not in (*names, *optional):
            hint = suggestion(name, (*names, *optional))
            raise FormulaError(f"{call.function}() has no argument {name!r} here.{hint}")
    free = [name for name in names if name not in found]
    if len(free) != len(call.arguments):
        forms = USAGE[call.function] + (" or Surv(start, stop, status)" if call.function == "Surv" else "")
        raise FormulaError(f"{call} has the wrong number of arguments. Write {forms}.")
    return found | dict(zip(free, call.arguments, strict=True))
