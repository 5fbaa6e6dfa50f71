"""The sizes past which a call refuses, before it allocates. ``docs/inputs.md`` lists them for users."""

FORMULA_LENGTH = 20_000
FORMULA_DEPTH = 50
DESIGN_COLUMNS = 1_000
FACTOR_LEVELS = 500
GROUPS = 10_000
STRIPS = 100
PREDICTIONS = 10_000_000
BASELINE_COLUMNS = 200
BINS = 10_000
COMPARISONS = 1_000_000_000  # of a pair with an event time, in one pass of crossreg
SWEPT_CELLS = 4_000_000_000  # of survfit2's grid, of which only a row is held
QUADRATIC_TAU_ROWS = 5_000  # for the methods that hold a grid of the times
JACKKNIFE_UNITS = 10_000
ENDPOINTS = 50
ENTRIES = 50_000_000  # of an influence or a grid
STRATIFIED_INFORMATION = 200_000_000_000  # rows times the square of the parameters of a parametric margin's strata
PAIRS_IN_CLUSTERS = 5_000_000  # of a pairwise likelihood, or of pair(all_pairs=True)
RELATED_PAIRS = 20_000_000  # of a pedigree
CENSORED_RELATIVES = 20  # in a risk given the relatives, under the normal copula
