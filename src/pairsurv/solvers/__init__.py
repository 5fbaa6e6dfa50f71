"""Internal: the solvers of the copula models, in two stages or in one."""
