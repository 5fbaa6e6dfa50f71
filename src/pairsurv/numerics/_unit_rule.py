"""A fixed quadrature rule on (0, 1), for many integrals at once.

It is the tanh-sinh rule, whose nodes crowd towards both ends, where strong dependence puts its sharp
features. Being fixed, it makes an integral a smooth function of its parameter.
"""

import numpy as np
from scipy import special

_STEP = 1 / 16
_GRID = _STEP * np.arange(-50, 51)
_LOGITS = np.pi * np.sinh(_GRID)

NODES = special.expit(_LOGITS)
WEIGHTS = _STEP * np.pi * np.cosh(_GRID) * NODES * special.expit(-_LOGITS)
