"""The bridge to R. It needs R and the extra ``r``; R starts on first use, never on import."""

from pairsurv.r._compare import compare
from pairsurv.r._comparison import Comparison
from pairsurv.r._data import data, read_rds
from pairsurv.r._objects import to_r
from pairsurv.r._session import RError, available, versions

__all__ = ["Comparison", "RError", "available", "compare", "data", "read_rds", "to_r", "versions"]
