"""Restricted mean survival times.

Row i has the weight w_i, and Y_i(t) and dN_i(t) say whether it is at risk and has its event at t. Y(t) and d(t) are
their weighted totals.

For a horizon tau, let A(t) = int_t^tau S(s) ds be the area under one group's curve that remains after time t. The
restricted mean is A(0). With d and Y now those of that group, the influence of one of its rows is

    dA(0) / dw_i = -sum_(t < tau) A(t) (dN_i(t) - Y_i(t) d(t) / Y(t)) / (Y(t) - d(t)).

Summed within clusters, the influences give the joint covariance of all the means. For independent rows the variance is
Greenwood's, sum_t A(t)^2 d(t) / [Y(t) (Y(t) - d(t))]. The interval of a mean is formed on the logit of A(0) / tau,
which keeps it between 0 and the horizon. That of a ratio is formed on its logarithm.
"""
