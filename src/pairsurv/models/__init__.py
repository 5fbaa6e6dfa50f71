"""Internal: one folder a method. The public calls are exported by ``pairsurv``."""
