"""Which rows count, how much, and which belong together: ``subset``, ``weights``, ``cluster`` and missing values."""

from collections.abc import Mapping, Sequence

import numpy as np

from pairsurv._errors import DataError, FormulaError
from pairsurv._types import Bools, Floats
from pairsurv.formula._evaluate import SPECIALS, Evaluator
from pairsurv.formula._syntax import Call, Constant, Name, Node, column_names, is_call, parse, walk
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, Numbers, Unusable, as_numbers, kind_of


def row_argument(value: object, argument: str, entries: str, table: Table) -> Node | None:
    """A column's name, an expression or an array, as a variable of the table."""
    if value is None:
        return None
    if not isinstance(value, str):
        return Name(table.adopt(value, argument, entries))
    node = Name(value) if value in table else parse(value.strip().removeprefix("~"), table)
    if any(is_call(child, *SPECIALS) for child in walk(node)):
        raise FormulaError(f"{argument} cannot have strata(), cluster() or offset(). Name the column alone.")
    return node


def read_subset(node: Node, evaluator: Evaluator, na_action: str) -> tuple[Bools, Bools]:
    """The rows chosen, and those where the subset is missing, which R drops as incomplete."""
    value = evaluator.column(node)
    table = evaluator.table
    if not (isinstance(value, Numbers) and (kind_of(evaluator.value(node)) == "logical" or value.missing.all())):
        # R would take 0s and 1s for row numbers.
        raise DataError(
            f'subset must be TRUE or FALSE in each row, as subset="age >= 50" or subset="flag == 1" is; {node} is not.'
        )
    if na_action == "fail" and value.missing.any():
        raise DataError(
            f'na_action is "fail"; "omit" drops incomplete rows. subset is missing in {table.describe(value.missing)}.'
        )
    chosen = value.values == 1
    if not chosen.any():
        raise DataError(f"No row is left to fit: the subset {node} is TRUE in none of the {len(table):,} rows.")
    return chosen, value.missing


def read_weights(name: str | None, shown: str, weight_type: str, evaluator: Evaluator) -> Floats:
    if name is None:
        return np.ones(len(evaluator.table))
    column = evaluator.table.column(name)
    with evaluator.blame(shown):
        values = as_numbers(column)
        bad = ~np.isfinite(values) | (values < 0)
        if bad.any():
            raise Unusable("there are negative, missing or infinite values", bad, "A weight of 0 drops a row.")
        fractional = values != np.floor(values)
        if weight_type == "counts" and fractional.any():
            raise Unusable(
                "some counts are not whole numbers", fractional, 'Other weights need weight_type="sampling".'
            )
    return values


def missing_rows(gaps: Mapping[str, Bools], weightless: Bools, table: Table, na_action: str) -> Bools:
    gaps = {name: rows & ~weightless for name, rows in gaps.items()}
    missing = np.logical_or.reduce(list(gaps.values()))
    nothing_left = (missing | weightless).all()
    if nothing_left or (na_action == "fail" and missing.any()):
        found = [f"{name} is missing in {table.describe(rows)}." for name, rows in gaps.items() if rows.any()]
        if weightless.any():
            found.append(f"The weight is 0 in {table.describe(weightless)}.")
        lead = "No row is left to fit." if nothing_left else 'na_action is "fail"; "omit" drops incomplete rows.'
        raise DataError(" ".join([lead, *found[:6]]))
    return missing


def blank_text(nodes: Sequence[Node], tables: Sequence[Table]) -> list[str]:
    """Cautions about columns of text that have blanks.

    Stata, SPSS and SAS save missing text as a blank. It can also be a label, such as a flag that is not set.
    """
    parts = [child for node in nodes for child in walk(node)]
    if any(isinstance(child, Constant) and child.value == "" for child in parts):
        return []
    dates = [x for child in parts if isinstance(child, Call) and child.function == "as.Date" for x in child.arguments]
    cautions = {}
    for name in dict.fromkeys(name for node in nodes for name in column_names(node) if Name(name) not in dates):
        for table in tables:
            column = table.column(name)
            if isinstance(column, Factor) and column.is_text and len(column.levels) and not column.levels[0].strip():
                blanks = np.array([not level.strip() for level in column.levels])
                rows = column.spread(blanks, False).astype(bool)
                if rows.any():
                    cautions[name] = (
                        f"{Name(name)} is blank in {table.describe(rows)}, and a blank counts as a label. If it means "
                        f'that the value is missing, make it so, as by data.replace("", None). If it is a label, give '
                        f'it a name, or mention it in the formula, as in {Name(name)} != "".'
                    )
    return list(cautions.values())
