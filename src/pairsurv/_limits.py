"""The sizes past which a call refuses, before it allocates. ``docs/inputs.md`` lists them for users."""

FORMULA_LENGTH = 20_000
FORMULA_DEPTH = 50
DESIGN_COLUMNS = 1_000
FACTOR_LEVELS = 500
GROUPS = 10_000
STRIPS = 100
PREDICTIONS = 10_000_000
