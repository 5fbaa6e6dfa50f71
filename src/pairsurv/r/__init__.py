"""The bridge to R. It needs R and the extra ``r``; R starts on first use, never on import."""

from pairsurv.r._session import available, versions

__all__ = ["available", "versions"]
