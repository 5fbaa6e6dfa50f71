"""What a formula and its arguments ask for, checked against what the call can honour. No row is read here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pairsurv._errors import FormulaError
from pairsurv.formula._causes import Causes
from pairsurv.formula._response import USAGE, Outcome, outcomes
from pairsurv.formula._syntax import Call, Name, Node, column_names, is_call, parse
from pairsurv.formula._terms import Right, parse_argument, parse_formula, unwrapped
from pairsurv.frames._rows import row_argument
from pairsurv.tables._table import Table

# The name among the extras of the right-hand side of a third transition.
THIRD_SIDE = "third side"


@dataclass(frozen=True, kw_only=True)
class Takes:
    """What a public call can honour."""

    call: str  # its name, for messages
    response: Sequence[str]  # which of Surv and Surv2 it takes as they are
    # What the right-hand side is. Margins may have a | b, and transitions a | b | c.
    right: Literal["covariates", "margins", "transitions", "groups"]
    entry: bool = False
    terminal: bool = False
    composite: bool = False
    serial: bool = False
    intervals: bool = False  # left or interval censoring
    causes: Causes = "never"  # when a status is read as competing risks
    intercept: bool = False  # a formula that removes its intercept codes its first factor in full
    member_rows: bool = True  # a call on pairs also takes a table with one row for each member
    needs_roles: bool = False  # it must then be told which member is the first
    unordered: bool = False  # its result is the same for either order of the members
    lone: bool = False  # a pair may lack a member
    lone_entrants: bool = True  # a member who enters late may be alone in its cluster


@dataclass(frozen=True)
class Request:
    """The expressions to evaluate. A table that has a row for each member has one outcome and one side here."""

    outcomes: tuple[Outcome, ...]
    sides: tuple[Right, ...]
    extras: Mapping[str, Right]  # further right-hand sides, by the name of their argument
    also: tuple[Node, ...]  # variables that a row must have, and that are in no design
    weights: str | None  # a column of the table
    subset: Node | None
    subject: Node | None  # joins rows into a member
    cluster: Node | None  # joins members, or else pairs
    group: Node | None  # joins the clusters of members
    forms_pairs: bool  # the table has a row for each member, and the call needs one for each pair

    @property
    def variables(self) -> list[Node]:
        """All that a row must have beside its outcomes."""
        in_designs = [node for side in (*self.sides, *self.extras.values()) for node in side.terms.variables]
        return [*in_designs, *self.also, *filter(None, [self.subject, self.group])]

    @property
    def expressions(self) -> list[Node]:
        responses = [node for outcome in self.outcomes for node in outcome.parts]
        return [*responses, *self.variables, *filter(None, [self.subset])]


def parse_request(
    formula: str,
    table: Table,
    takes: Takes,
    *,
    weights: object,
    subset: object,
    cluster: object,
    id: object,
    extras: Mapping[str, str],
    also: tuple[Node, ...],
    more: Sequence[str],
) -> Request:
    """Arguments that are arrays become columns of ``table``. ``more`` are further responses."""
    subset_node = row_argument(subset, "subset", "values of True or False", table)
    cluster_node = row_argument(cluster, "cluster", "labels", table)
    subject = row_argument(id, "id", "labels", table)
    weight_name = weights if isinstance(weights, str | None) else table.adopt(weights, "weights", "numbers")
    reserved = [name for node in (*also, cluster_node, subject) if node is not None for name in column_names(node)]
    parsed = parse_formula(formula, table.names, [*reserved, *filter(None, [weight_name])])
    if parsed.response is None:
        raise FormulaError(f'The formula needs a response and a ~, as in "{USAGE[takes.response[0]]} ~ 1".')

    of_members = "Surv2" in takes.response and is_call(parsed.response, "Surv")
    forms_pairs = of_members and "Surv" not in takes.response
    sides, group = _with_cluster(parsed.sides, cluster_node, of_members)
    clusters = [node for side in sides for node in side.terms.clusters]
    accepted = ["Surv"] if forms_pairs else takes.response
    responses = [parsed.response, *(parse(text, table) for text in more)]
    wanted = [outcome for node in responses for outcome in outcomes(node, takes.call, accepted)]
    if forms_pairs and not (takes.member_rows and clusters):
        raise _cannot_form_pairs(takes, wanted[0], clusters)
    if subject is not None and len(wanted) > 1:
        raise FormulaError(
            "id= joins the rows of one member, so it needs Surv(start, stop, status) with a row for each stretch of "
            "follow-up. With Surv2, use cluster= for pairs that belong together."
        )
    _check_response(takes, wanted)
    _check_sides(takes, sides, len(wanted))
    others = {name: parse_argument(text, name, table.names, parsed.reserved) for name, text in extras.items()}
    if len(sides) == 3:
        others[THIRD_SIDE] = sides.pop()
    return Request(
        outcomes=tuple(wanted),
        sides=tuple(sides),
        extras=others,
        also=also,
        weights=weight_name,
        subset=subset_node,
        subject=subject,
        cluster=clusters[0] if clusters else None,
        group=group,
        forms_pairs=forms_pairs,
    )


def _with_cluster(sides: Sequence[Right], cluster: Node | None, of_members: bool) -> tuple[list[Right], Node | None]:
    """The sides and the group. ``cluster=`` is as if the formula had ``cluster()``, unless that joins members."""
    written = {node for side in sides for node in side.terms.clusters}
    given = () if cluster is None else (Call("cluster", (cluster,)),)
    if of_members and len(written) == 1 and not written.issuperset(given):
        return list(sides), cluster
    if len(written.union(given)) > 1:
        raise FormulaError("A formula can have only one cluster(), and cluster= counts as one.")
    return [replace(side, terms=replace(side.terms, clusters=side.terms.clusters or given)) for side in sides], None


def _cannot_form_pairs(takes: Takes, outcome: Outcome, clusters: Sequence[Node]) -> FormulaError:
    lead = f"{takes.call}() needs {USAGE['Surv2']} to the left of ~; got {outcome}."
    if takes.member_rows:
        return FormulaError(f"{lead} With one row for each member, add cluster(id) to say which rows form a pair.")
    id = _column_or(next(iter(unwrapped(clusters)), None), "id")
    stems = [_column_or(outcome.time, "time"), _column_or(outcome.status, "status")]
    columns = ", ".join(str(Name(f"{stem}{k}")) for k in (1, 2) for stem in stems)
    return FormulaError(
        f"{lead} This fit is for two events of one subject, so it takes one row for each pair. Make that table by "
        f'ps.pair(data, id="{id}", member="<the column that tells them apart>"), and write Surv2({columns}). '
        "For the members of a cluster, use survcopula()."
    )


def _column_or(node: Node | None, default: str) -> str:
    return node.name if isinstance(node, Name) else default


def _check_response(takes: Takes, wanted: Sequence[Outcome]) -> None:
    call = takes.call
    if not takes.composite and any(outcome.composite for outcome in wanted):
        raise FormulaError(
            f"{call}() cannot honour composite=TRUE: one death would count as both events, which would bias the "
            "association upwards. illness_death() and survcopula() allow for it."
        )
    if not takes.serial and any(outcome.serial for outcome in wanted):
        raise FormulaError(
            f"{call}() cannot honour serial=TRUE: a long first gap leaves less follow-up for the second, which would "
            "bias it. survcopula(), survfit2() and kendall() allow for that, without sampling=."
        )
    if not takes.entry and any(outcome.entry is not None for outcome in wanted):
        names = "entry1= and entry2=" if len(wanted) == 2 and call != "kendall_matrix" else "Surv(start, stop, status)"
        raise FormulaError(
            f"{call}() cannot honour entry times: it takes all to be at risk from time 0, so with {names} it would be "
            "biased. crossreg(), cuminc2() and survcopula() take them for pairs, and survfit(), coxph() and survreg() "
            "for one time."
        )
    if not takes.terminal and any(outcome.terminal for outcome in wanted):
        raise FormulaError(
            f"{call}() cannot honour terminal=: it takes each time's censoring to be independent of both times, so "
            "it would be biased. illness_death(), survcopula() and crossreg() allow for an event that ends follow-up "
            "for the other."
        )
    if not takes.intervals and wanted[0].type != "right":
        raise FormulaError(
            f'{call}() takes right-censored times, and cannot honour type = "{wanted[0].type}". survcopula() takes '
            "intervals for pairs, and survfit() and survreg() for one time. Midpoints would bias the fit."
        )


def _check_sides(takes: Takes, sides: Sequence[Right], n_outcomes: int) -> None:
    if takes.right == "transitions":
        if len(sides) not in (1, 3):
            raise FormulaError(
                f"{takes.call}() takes one right-hand side or three, as in ~ a | b | c: for healthy to ill, healthy to "
                "dead, and ill to dead."
            )
        return
    if len(sides) > 1 and not (takes.right == "margins" and n_outcomes == 2):
        raise FormulaError(
            f"{takes.call}() takes one right-hand side here, with no |. For a logical or, write I(a | b)."
        )
    if len(sides) > 2:
        raise FormulaError("A pair has two margins, so the formula can have only one |.")
    if takes.right == "groups" and sides[0].terms.offsets:
        raise FormulaError(f"{takes.call}() takes groups to the right of ~, and has no use for offset().")


def parse_right_side(text: str, argument: str) -> Node:
    """An argument that is one expression; a leading ``~`` is optional."""
    try:
        return parse(text.strip().removeprefix("~"))
    except FormulaError as error:
        raise FormulaError(f"{argument} must be a column or one expression. {error}") from None
