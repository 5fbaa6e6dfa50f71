"""The proportional cross-ratio regression.

This is where to find each part of Hu, Nan and Lin (2019).

- The model, equations (2) and (3): ``baseline=`` and the right-hand side.
- A discrete covariate, equations (4) to (8): A factor, or a number with few values.
- A continuous covariate, section 3.2: ``bandwidth="paper"``.
- The variance, Theorem 2 with equations (19) and (20): ``se="influence"``.
- Model (9): ``baseline="t1 + I(t1^2)"``.
- Model (10): ``baseline="I(t1 + t2) + I(t1^2 + t2^2) + I(t1*t2) + I(t1^2*t2 + t1*t2^2) + I(t1^3 + t2^3)"``.
- Tables 1 to 4: ``validation/crossreg.py``.
"""
