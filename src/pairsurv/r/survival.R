# Fits by R's survival, as plain lists. `formula` is text; `weights` is a vector or NULL.

# A formula that finds Surv() and the splines with neither package attached.
survival_formula <- function(text) {
  scope <- new.env(parent = asNamespace("survival"))
  scope$bs <- splines::bs
  scope$ns <- splines::ns
  stats::as.formula(text, env = scope)
}

# do.call() puts the weights themselves in the call, so no column can shadow them.
survival_fit <- function(fitter, formula, data, weights, options) {
  arguments <- c(list(formula = survival_formula(formula), data = data), options)
  arguments$weights <- weights
  do.call(fitter, arguments, envir = asNamespace("survival"))
}

# One row a time in each curve. The standard error is that of the survival itself.
curve_values <- function(curves) {
  list(
    time = curves$time, n_risk = curves$n.risk, n_event = curves$n.event, n_censor = curves$n.censor,
    estimate = curves$surv, lower = curves$lower, upper = curves$upper, cumhaz = curves$cumhaz,
    se = if (isFALSE(curves$logse)) curves$std.err else curves$std.err * curves$surv,
    strata = if (!is.null(curves$strata)) rep(names(curves$strata), curves$strata)
  )
}

survfit_values <- function(formula, data, weights = NULL, options = list(), probs = c(0.25, 0.5, 0.75)) {
  fit <- survival_fit("survfit", formula, data, weights, options)
  c(curve_values(fit), list(quantiles = stats::quantile(fit, probs)))
}

coxph_values <- function(formula, data, weights = NULL, options = list(), newdata = NULL) {
  # The default stops about 1e-6 short of the maximum.
  control <- survival::coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
  fit <- survival_fit("coxph", formula, data, weights, c(options, list(control = control, model = TRUE)))
  values <- list(loglik = fit$loglik, martingale = stats::residuals(fit, "martingale"))
  if (length(fit$coefficients)) {
    values <- c(values, list(
      names = names(fit$coefficients), coef = fit$coefficients, vcov = fit$var, score_test = fit$score,
      dfbeta = as.matrix(stats::residuals(fit, "dfbeta"))
    ))
  }
  # basehaz() warns that mean covariates say little in a model with interactions.
  values$centered <- suppressWarnings(survival::basehaz(fit, centered = TRUE))
  values$uncentered <- suppressWarnings(survival::basehaz(fit, centered = FALSE))
  if (!is.null(newdata)) values$curves <- curve_values(survival::survfit(fit, newdata = newdata))
  values
}
