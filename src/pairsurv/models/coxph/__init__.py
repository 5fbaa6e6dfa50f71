"""Cox regression.

The Schoenfeld residual of an event is s_i = x_i - x_bar(t_i): the covariates of the row that fails at t_i, less their
mean over those at risk, weighted by fitted risk. Suppose that the coefficients are beta + gamma g(t), for a known
function g. By default g(t) = 1 - S(t-). ``zph()`` is the score test of gamma = 0, whose score is the sum over the
events

    U = sum_i w_i g(t_i) s_i, with covariance V = I_2 - I_1 I_0^(-1) I_1.

Here I_k = sum_t g(t)^k d(t) C(t), and C(t) is the covariance of the covariates at risk, weighted as their mean is. The
robust test takes each row's score residual for gamma, subtracts I_1 I_0^(-1) times that for beta, and forms V from the
sums within clusters.

With D the total weight of the events, the scaled residual beta + D I_0^(-1) s_i estimates the coefficients at t_i. The
plot smooths these with a natural spline of four degrees of freedom. Its band is robust if the fit is.

For the concordance, two rows i and j of one stratum are comparable if j is at risk when i fails, and does not fail at
that time too. With r_i the fitted relative risk, and both sums over the comparable couples,

    c = (sum w_i w_j (1(r_i > r_j) + 1/2 1(r_i = r_j))) / (sum w_i w_j).

Its error comes from its derivative in each weight, and its interval is formed on the logit scale.
"""
