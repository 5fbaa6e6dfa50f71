"""Kendall's tau under censoring.

This is where to find each part of Lakhal, Rivest and Beaudoin (2009).

- Equations (10) and (11): ``method="ipcw"`` and ``"ipcw-bounded"``.
- Equation (8): ``method="oakes"``.
- Equations (3) to (7): ``method="brown"``.
- Equation (9): ``method="wang-wells"``.
- Equations (14) and (15), section 2.2.3, equation (16): ``censoring="independent"``, ``"univariate"`` and
  ``"general"``.
- Section 3.2: ``follow_up()`` and ``horizon=``.
"""
