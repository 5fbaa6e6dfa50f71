# Kaplan-Meier and Cox by survival. A margin is a list of a table, and for Cox a formula and a rule for ties.
# The table has y, weight, stratum, perhaps subject and cluster, and the formula's variables.
# Without cluster(), each subject is a cluster here, which only robust errors use.

Surv <- survival::Surv
strata <- survival::strata
cluster <- survival::cluster

# ---- Tables ----

# Labels as text, and anything else as numbers.
plain <- function(x) if (is.factor(x) || is.character(x)) as.character(x) else as.numeric(x)

level_facts <- function(x) c(is.ordered(x), nlevels(as.factor(x)), nlevels(factor(x)))

constant <- function(x) structure(matrix(1, length(x)), only_level = levels(x))

# survival's rule for near ties, in a unit in which the times are not tiny.
tie_unit <- function(y) {
  size <- mean(unique(c(unclass(y)[, -ncol(y)])), na.rm = TRUE)
  if (isTRUE(size > 0 && size <= 1e-3)) 2^floor(log2(size)) else 1
}

merge_ties <- function(y) {
  rescaled <- function(y, by) {
    values <- unclass(y)
    values[, -ncol(y)] <- values[, -ncol(y)] * by
    structure(values, class = "Surv")
  }
  rescaled(survival::aeqSurv(rescaled(y, 1 / tie_unit(y))), tie_unit(y))
}

# The two rows of each pair that has both, the lower rank first.
member_rows <- function(pair, rank, usable) {
  rows <- split(which(usable), match(pair, unique(pair), incomparables = NA)[usable])
  t(vapply(rows[lengths(rows) == 2], function(both) both[order(rank[both])], integer(2)))
}

complete <- function(...) Reduce(`&`, lapply(list(...), Negate(is.na)))

# Unlike data.frame(), this keeps a spline basis as one variable.
variables <- function(weight, ...) {
  table <- data.frame(weight = weight)
  columns <- list(...)
  for (name in names(columns)) table[[name]] <- columns[[name]]
  table
}

# survival's strata, labelled "sex=1, arm=b".
crossed <- function(names, ...) strata(stats::setNames(list(...), names), shortlabel = FALSE)

# Each row's pattern of events, counted: neither, second only, first only, both.
patterns <- function(first, second) tabulate(1 + 2 * first[, "status"] + second[, "status"], 4)

design_values <- function(matrix, table) {
  constants <- Filter(Negate(is.null), lapply(table, attr, "only_level"))
  list(names = as.character(colnames(matrix)), matrix = matrix, constants = if (length(constants)) constants)
}

# ---- Fits ----

kaplan_meier <- function(table, ...) {
  survival::survfit(y ~ stratum, table, weights = weight, timefix = FALSE, ...)
}

# The default stops about 1e-6 short of the maximum.
precise <- survival::coxph.control(eps = 1e-11, iter.max = 100, timefix = FALSE)

cox <- function(margin) {
  arguments <- list(margin$formula, quote(margin$table), weights = quote(weight), ties = margin$ties)
  do.call(survival::coxph, c(arguments, list(robust = FALSE, control = precise, model = TRUE, x = TRUE)))
}

# At each time of the curves, the weight of the rows whose subject goes straight on in another row.
going_on <- function(table) {
  y <- table$y
  if (is.null(table$subject) || ncol(y) < 3) return(0)
  table$y <- Surv(y[, 1], y[, 2], paste(table$subject, y[, 2]) %in% paste(table$subject, y[, 1]))
  kaplan_meier(table, robust = FALSE)$n.event
}

# With `repeats`, the weights count repeats of whole clusters.
kaplan_meier_report <- function(margin, conf_type, robust, repeats) {
  table <- margin$table
  if (robust && is.null(table$cluster)) table$cluster <- seq_len(nrow(table))
  if (robust && repeats) {
    copy <- sequence(table$weight)
    table <- table[rep(seq_len(nrow(table)), table$weight), ]
    table$cluster <- paste(table$cluster, copy)
    if (!is.null(table$subject)) table$subject <- paste(table$subject, copy)
    table$weight <- 1
  }
  options <- c(list(conf.type = conf_type, robust = robust), if (robust) list(cluster = table$cluster))
  fit <- do.call(kaplan_meier, c(list(table), options))
  medians <- rbind(summary(fit, rmean = "none")$table)
  list(
    time = fit$time, n_risk = fit$n.risk, n_event = fit$n.event, n_censor = fit$n.censor - going_on(table),
    estimate = fit$surv,
    std_error = if (isFALSE(fit$logse)) fit$std.err else fit$std.err * fit$surv,
    conf_low = fit$lower, conf_high = fit$upper, cumhaz = fit$cumhaz,
    quartiles = rbind(stats::quantile(fit, c(0.25, 0.5, 0.75), conf.int = FALSE)),
    median_limits = medians[, grep("CL$", colnames(medians)), drop = FALSE]
  )
}

cox_report <- function(margin, robust, repeats) {
  table <- margin$table
  fit <- cox(margin)
  beta <- stats::coef(fit)
  if (robust && length(beta)) {
    influence <- as.matrix(stats::residuals(fit, "dfbeta", weighted = FALSE))
    units <- if (is.null(table$cluster)) seq_len(nrow(table)) else table$cluster
    fit$naive.var <- fit$var
    fit$var <- if (repeats) crossprod(rowsum(influence * sqrt(table$weight), units)) else
      do.call(survival::coxph, list(
        margin$formula, table, weights = table$weight, cluster = units, ties = margin$ties, control = precise
      ))$var
  }
  # survival has no curves for some models, such as strata in an interaction.
  or_why <- function(value) tryCatch(suppressWarnings(value), error = function(e) list(why = conditionMessage(e)))
  list(
    design = design_values(fit$x, table), coef = beta, vcov = fit$var, model_vcov = fit$naive.var,
    log_lik = fit$loglik, score = fit$score, martingale = stats::residuals(fit, "martingale"),
    baseline = or_why(survival::basehaz(fit, centered = TRUE)["hazard"]),
    curve = or_why(with(survival::survfit(fit, newdata = table[1, ]), list(estimate = surv, se = surv * std.err)))
  )
}

# ---- What a second stage needs ----

# A function of one time a row, which gives -log S of each row there, or just before.
hazard_function <- function(margin) {
  table <- margin$table
  table$score <- if (is.null(margin$formula)) 0 else cox(margin)$linear.predictors
  members <- split(seq_len(nrow(table)), table$stratum, drop = TRUE)
  steps <- lapply(members, function(rows) {
    own <- table[rows, ]
    if (is.null(margin$formula)) return(with(kaplan_meier(own), list(time = time, hazard = -log(surv), risk = 1)))
    # A lone row is its own risk set, and coxph() needs an event.
    if (length(rows) == 1 || !any(own$y[, "status"] == 1)) {
      return(list(time = max(own$y[, "time"]), hazard = max(own$y[, "status"]), risk = 1))
    }
    own$score <- own$score - stats::weighted.mean(own$score, own$weight)
    given <- cox(list(formula = y ~ offset(score), table = own, ties = margin$ties))
    curve <- survival::survfit(given, newdata = data.frame(score = 0), se.fit = FALSE)
    list(time = curve$time, hazard = c(curve$cumhaz), risk = exp(own$score))
  })
  function(times, before = FALSE) {
    times <- rep_len(times, nrow(table))
    unsplit(Map(function(rows, step) {
      step$risk * c(0, step$hazard)[1 + findInterval(times[rows], step$time, left.open = before)]
    }, members, steps), droplevels(table$stratum))
  }
}

# -log S at a censoring, and at the midpoint of the jump at an event.
pseudo_hazard <- function(margin, hazard = hazard_function(margin)) {
  y <- margin$table$y
  after <- hazard(y[, "time"])
  before <- ifelse(y[, "status"] == 1, hazard(y[, "time"], before = TRUE), after)
  before - log((1 + exp(before - after)) / 2)
}

reweighted <- function(margin, by) {
  margin$table$weight <- margin$table$weight * by
  margin
}
