# Fits as R objects. Names enter a formula as symbols, and are never parsed.

# `terms` has an element for each term: the names of the variables that it multiplies.
build_formula <- function(response, terms, specials = list()) {
  joined <- function(operator, parts) Reduce(function(a, b) call(operator, a, b), parts)
  variable <- function(name) {
    if (is.null(specials[[name]])) as.name(name) else call(specials[[name]], as.name(name))
  }
  right <- if (length(terms)) joined("+", lapply(terms, function(term) joined(":", lapply(term, variable)))) else 1
  left <- as.call(c(as.name("Surv"), lapply(response, as.name)))
  stats::as.formula(call("~", left, right), env = asNamespace("survival"))
}

# An expression that gives the table anywhere, and prints briefly. survminer evaluates it.
reference_to <- function(table) call("$", list2env(list(table = table), parent = emptyenv()), quote(table))

survfit_object <- function(curves, settings, table, formula) {
  fit <- c(
    list(n = as.integer(settings$n)), curves,
    list(type = settings$type, logse = TRUE, conf.int = settings$level, conf.type = settings$conf_type)
  )
  if (!is.null(settings$labels)) fit$strata <- stats::setNames(as.integer(settings$sizes), settings$labels)
  fit$call <- call("survfit", formula = formula, data = reference_to(table))
  loadNamespace("survival")  # for its methods
  structure(fit, class = "survfit")
}

coxph_object <- function(table, formula, columns, ties, robust) {
  control <- quote(survival::coxph.control(eps = 1e-11, iter.max = 100))
  options <- c(lapply(columns, as.name), list(ties = ties, robust = robust, control = control, model = TRUE))
  eval(as.call(c(list(quote(survival::coxph), formula = formula, data = reference_to(table)), options)))
}
