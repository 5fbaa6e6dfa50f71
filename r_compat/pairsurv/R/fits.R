# The fitting calls. An argument that the caller left out is left out in Python too, which holds the defaults.

crossratio <- function(formula, data, breaks, method, weights, subset, na.action, ..., cluster) {
  fit_model("crossratio", match.call(), environment(), parent.frame(), list(...))
}

crossreg <- function(formula, data, baseline, bandwidth, bins, weights, subset, na.action, ..., cluster, margins) {
  fit_model("crossreg", match.call(), environment(), parent.frame(), list(...))
}

survcopula <- function(formula, data, family, method, margins, dependence, weights, subset, na.action, ..., cluster,
                       id, proband) {
  fit_model("survcopula", match.call(), environment(), parent.frame(), list(...))
}

kendall <- function(formula, data, method, censoring, weights, subset, na.action, ..., cluster) {
  fit_model("kendall", match.call(), environment(), parent.frame(), list(...))
}

survfit2 <- function(formula, data, method, weights, subset, na.action, ..., cluster) {
  fit_model("survfit2", match.call(), environment(), parent.frame(), list(...))
}

cuminc2 <- function(formula, data, cause, margins, censoring, weights, subset, na.action, ..., cluster) {
  fit_model("cuminc2", match.call(), environment(), parent.frame(), list(...))
}

cifreg <- function(formula, data, cause, censoring, weights, subset, na.action, ..., cluster) {
  fit_model("cifreg", match.call(), environment(), parent.frame(), list(...))
}

illness_death <- function(formula, data, clock, dist, frailty, weights, subset, na.action, ..., cluster) {
  fit_model("illness_death", match.call(), environment(), parent.frame(), list(...))
}

liability <- function(formula, data, horizon, cause, relatives, components, censoring, weights, subset, na.action, ...,
                      cluster) {
  fit_model("liability", match.call(), environment(), parent.frame(), list(...))
}

# It keeps its arguments, from which each fit makes Python's design afresh.
IntervalSampling <- function(origin, window, end = NULL, intensity = "constant", ...) {
  as_text <- function(x) if (inherits(x, "Date")) format(x) else x
  arguments <- lapply(list(origin = origin, window = window, end = end, intensity = intensity, ...), as_text)
  invoke(NULL, "IntervalSampling", arguments, sys.call())  # to check them now
  structure(list(arguments = arguments, call = match.call()), class = "pairsurv_sampling")
}

print.pairsurv_sampling <- function(x, ...) {
  print(x$call)
  invisible(x)
}

pairsurv_data <- function(name) invoke(NULL, "datasets.load", list(name), sys.call())

# `frame` is that of the public function, and `caller` that of its caller.
fit_model <- function(name, call, frame, caller, options) {
  is_given <- function(key) key != "..." && !eval(call("missing", as.name(key)), frame)
  given <- Filter(is_given, names(formals(get(name))))
  if (!all(c("formula", "data") %in% given)) fail("ArgumentError", name, "() needs a formula and data.")
  if (sum(nzchar(names(options))) < length(options)) fail("ArgumentError", "Further arguments must be named.")
  formula <- as_formula(frame$formula, caller)
  if (length(formula) != 3) fail("FormulaError", "The formula needs a response, as in Surv2(x1, d1, x2, d2) ~ 1.")
  data <- as_table(frame$data, "data")
  own_columns <- names(data)
  columns <- intersect(c("weights", "cluster", "id", "proband"), given)
  options <- c(mget(setdiff(given, c("formula", "data", "subset", columns)), frame), options)

  # As in R's own models, these are looked up in the table first.
  in_table <- function(key) if (key %in% given) eval(eval(call("substitute", as.name(key)), frame), data, caller)
  is_column <- function(key) is.name(call[[key]]) && as.character(call[[key]]) %in% own_columns
  by_row <- sapply(columns, simplify = FALSE, function(key) {
    if (is_column(key)) as.character(call[[key]]) else in_table(key)
  })

  reader <- formula_reader(if (is.null(options[["relatives"]])) data else with_pair_terms(data))
  sides <- lapply(as.list(formula)[-1], reader$resolve, environment(formula))
  right <- list(formula = sides[[2]])
  if (!is.null(options[["dependence"]])) right$dependence <- right_side(options[["dependence"]], reader, caller)
  has_groups <- name %in% c("cifreg", "liability")
  if (has_groups && !is.null(options[["censoring"]]) && !identical(options[["censoring"]], "auto")) {
    options$censoring <- formula_text(right_side(options[["censoring"]], reader, caller))
  }
  derived <- reader$derived()
  if (length(derived)) {
    reserved <- c(all.vars(sides[[1]]), special_columns(sides[[2]]), unlist(Filter(is_name, by_row)))
    right <- lapply(right, without_dot, setdiff(own_columns, reserved))
  }
  if (!is.null(right$dependence)) options$dependence <- formula_text(right$dependence)
  if (!is.null(options[["baseline"]])) options$baseline <- baseline_text(options[["baseline"]], caller)

  rows <- in_table("subset")
  data <- with_derived(data, derived)
  if (!is.null(rows)) {
    rows <- chosen_rows(rows, data)
    if (is.logical(rows)) {
      options$subset <- rows
    } else {
      by_row <- lapply(by_row, function(x) if (length(x) == nrow(data)) x[rows] else x)
      data <- data[rows, , drop = FALSE]
    }
  }
  warn_of_units(data[intersect(names(data), unlist(lapply(c(sides[1], right), all.vars)))], call)
  text <- paste(formula_text(sides[[1]]), "~", formula_text(right$formula))
  by_row$weights <- c(by_row$weights)
  # Python takes the probands from a column only.
  if (!is.null(by_row$proband) && !is_name(by_row$proband)) {
    if (length(by_row$proband) != nrow(data)) fail("ArgumentError", "proband must have one value for each row.")
    data[["(proband)"]] <- by_row$proband
    by_row$proband <- "`(proband)`"
  }
  fit <- invoke(NULL, name, c(list(text, data), by_row, python_options(options)), call)
  recipes <- lapply(derived, `[`, c("expr", "env"))
  fields <- list(call = call, formula = formula, python = .subset2(fit, "python"), derived = recipes)
  structure(fields, class = c(paste0("pairsurv_", name), "pairsurv"))
}

as_formula <- function(x, env) {
  tryCatch(stats::as.formula(x, env), error = function(e) fail("FormulaError", conditionMessage(e)))
}

as_table <- function(x, what) {
  if (!is.list(x)) fail("DataError", what, " must be a data frame; got a ", class(x)[1], ".")
  if (is.data.frame(x)) as.data.frame(x) else data.frame(x, check.names = FALSE)
}

right_side <- function(x, reader, env) {
  if (is.character(x) && !startsWith(trimws(x), "~")) x <- paste("~", x)
  x <- as_formula(x, env)
  if (length(x) != 2) fail("FormulaError", deparse1(x), " must be a right-hand side only.")
  reader$resolve(x[[2]], environment(x))
}

# Its variables are the two times, not columns, so R can supply constants only.
baseline_text <- function(baseline, env) {
  if (is.character(baseline)) return(baseline)
  check <- function(expr) {
    if (!is.call(expr) || !any(c("t1", "t2") %in% all.vars(expr))) return()
    if (!function_name(expr) %in% c("~", session$functions)) {
      fail("FormulaError", "A baseline cannot apply ", deparse1(expr[[1]]), "() to t1 or t2.")
    }
    lapply(expr[-1], check)
  }
  reader <- formula_reader(data.frame(t1 = numeric(), t2 = numeric()))
  check(baseline)
  formula_text(right_side(baseline, reader, env))
}

is_name <- function(x) is.character(x) && length(x) == 1

# A mask where one can stand for them, since Python reads the coding of a status from all rows, as R does.
chosen_rows <- function(rows, data) {
  if (is.logical(rows) && length(rows) == nrow(data)) return(c(rows))
  if (!is.numeric(rows) || anyNA(rows) || any(abs(rows) > nrow(data))) {
    fail("ArgumentError", "subset must be a logical for each row, or row numbers.")
  }
  rows <- seq_len(nrow(data))[rows]
  if (is.unsorted(rows, strictly = TRUE)) rows else seq_len(nrow(data)) %in% rows
}

warn_of_units <- function(data, call) {
  for (name in names(Filter(function(x) inherits(x, "difftime") && units(x) != "days", data))) {
    text <- sprintf("%s is in %s, and is read in days. To keep its unit, make it numeric.", name, units(data[[name]]))
    warning(condition("DataWarning", text, call, "warning"))
  }
}

python_options <- function(options) {
  action <- options[["na.action"]]
  if (!is.null(action)) {
    known <- c(omit = stats::na.omit, fail = stats::na.fail)
    if (is.function(action)) action <- names(Filter(function(f) identical(f, action), known))
    if (length(action) != 1) fail("ArgumentError", "na.action must be na.omit or na.fail.")
    options$na.action <- sub("^na\\.", "", action)
  }
  if (!is.null(names(options[["bandwidth"]]))) options$bandwidth <- as.list(options$bandwidth)
  # So that set.seed() repeats a bootstrap.
  if (identical(options[["se"]], "bootstrap") && is.null(options[["seed"]])) options$seed <- sample.int(1e9, 1)
  options
}
