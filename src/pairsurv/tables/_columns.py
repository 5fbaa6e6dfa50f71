"""Gives a column its kind, once: number, logical, text, factor, date or duration."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pairsurv._errors import DataError
from pairsurv._types import Floats
from pairsurv.tables._dates import days_since_1970
from pairsurv.tables._values import Factor, Numbers, text_factor

_R_INTEGER_NA = -(2**31)
_SAS_ZERO = 16.0**-65  # what pandas makes of a 0 in a SAS transport file


def from_narwhals(column: Any) -> pd.Series:
    """A polars or Arrow column in pandas' types, without needing pyarrow for the former."""
    import narwhals as nw

    dtype = column.dtype
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(column.to_list(), list(dtype.categories), ordered=True))
    if dtype == nw.Categorical and column.implementation.is_pyarrow():  # polars' own has no order of levels
        return _from_dictionary(column.to_native())  # narwhals' own conversion drops it
    if dtype.is_nested() or dtype in (nw.Int128, nw.UInt128, nw.Object, nw.Unknown):
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() and column.null_count():  # as floats, long ids would merge
        return pd.Series(pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy()))
    return pd.Series(column.to_numpy(), copy=False)


def _from_dictionary(column: Any) -> pd.Series:
    """An Arrow dictionary as a Categorical. Arrow allows a null among the levels, and pandas does not."""
    import pyarrow.compute

    whole = column.unify_dictionaries().combine_chunks()
    levels = whole.dictionary.drop_null().unique()
    codes = pyarrow.compute.index_in(whole.dictionary, levels).take(whole.indices)
    return pyarrow.DictionaryArray.from_arrays(codes, levels, ordered=whole.type.ordered).to_pandas()


def as_series(values: Any) -> pd.Series:
    """Convert any one-dimensional array to a Series."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, np.ma.MaskedArray):
        # A float could not hold every whole number, such as a long id.
        kind = object if values.dtype.kind in "iu" else None
        return pd.Series(values.data, dtype=kind).mask(np.ma.getmaskarray(values))
    import narwhals as nw

    column = nw.from_native(values, series_only=True, pass_through=True)
    if isinstance(column, nw.Series):
        return from_narwhals(column)
    if isinstance(values, list | tuple):
        return pd.Series(values, dtype=object)
    return pd.Series(values if isinstance(values, pd.api.extensions.ExtensionArray) else np.asarray(values))


def read_column(column: pd.Series, name: str) -> Numbers | Factor:
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        arrow = pyarrow.array(column)
        column = as_series(arrow if isinstance(arrow, pyarrow.ChunkedArray) else pyarrow.chunked_array([arrow]))
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _decoded(column.cat.categories.to_numpy(dtype=object), name)
        return Factor(column.cat.codes.to_numpy(dtype=np.intp), levels, ordered=bool(column.cat.ordered))
    kind = _infer(column, name) if column.dtype.kind == "O" else column.dtype.kind
    if kind == "M":
        return Numbers(days_since_1970(column), "date")
    if kind == "m":
        return Numbers(pd.to_timedelta(column).to_numpy() / np.timedelta64(1, "D"), "duration")
    if kind == "c":
        raise DataError(f"Column {name!r} holds complex numbers.")
    if kind not in "biuf":
        return _text(column, name)
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if kind in "iu" and (np.abs(values) >= 2**53).any():
        return _text(column, name)  # ids, which would merge as floats
    values[np.isnan(values) | (values == _R_INTEGER_NA)] = np.nan
    if kind == "f":
        values[values == _SAS_ZERO] = 0.0
        if column.dtype in ("float32", "Float32") and _as_typed(values[~np.isnan(values)][:100])[1].all():
            decimals, matches = _as_typed(values)
            values = np.where(matches, decimals, values)
    return Numbers(values, "logical" if kind == "b" else "number")


def _as_typed(values: Floats) -> tuple[Floats, Any]:
    """Round single-precision values to seven digits, and mark those that are the stored form of that decimal.

    Stata keeps 0.1 as 0.100000001, which would lie above a cut at 0.1.
    """
    with np.errstate(all="ignore"):
        factor = 10.0 ** np.clip(6 - np.floor(np.log10(np.abs(values))), 0, 22)
        decimals = np.round(values * factor) / factor
        return decimals, decimals.astype(np.float32) == values


def _text(column: pd.Series, name: str) -> Factor:
    codes, found = pd.factorize(column.to_numpy(dtype=object))
    distinct = text_factor(_decoded(found, name))
    return replace(distinct, codes=np.append(distinct.codes, -1)[codes])


def _decoded(levels: NDArray[Any], name: str) -> NDArray[Any]:
    """Decode the levels that are bytes, as text from SAS files is."""
    if not any(isinstance(level, bytes) for level in levels):
        return levels
    try:
        return np.array([x.decode() if isinstance(x, bytes) else x for x in levels], dtype=object)
    except UnicodeDecodeError as error:
        raise DataError(
            f"Column {name!r} holds bytes that are not UTF-8, such as {error.object!r}. Give the file's encoding "
            'when you read it, as in pd.read_sas(path, encoding="latin-1").'
        ) from None


def _infer(column: pd.Series, name: str) -> str:
    """The NumPy kind of what a column of Python objects holds."""
    present = column.dropna()
    inferred = pd.api.types.infer_dtype(present)
    if inferred.startswith(("mixed", "unknown")) and not all(map(pd.api.types.is_scalar, present)):
        raise DataError(f"Column {name!r} must hold one number or label in each row.")
    kinds = {
        **dict.fromkeys(["floating", "mixed-integer-float", "decimal", "empty"], "f"),
        **dict.fromkeys(["date", "datetime", "datetime64"], "M"),
        **dict.fromkeys(["timedelta", "timedelta64"], "m"),
        **{"integer": "i", "boolean": "b", "complex": "c"},
    }
    return kinds.get(inferred, "O")
