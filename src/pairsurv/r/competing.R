# Competing risks by survival and mets. `people` has a row for each member: time, state, weight, stratum and unit.

# The status as a factor whose first level is censoring.
as_state <- function(x) {
  if (is.factor(x)) x else factor(as.numeric(x), levels = union(0, sort(unique(as.numeric(x)))))
}

# The rows that are in no pair, each in the place of both members, after the pairs' rows.
with_lone_rows <- function(members, usable) {
  lone <- setdiff(which(usable), members)
  rbind(members, cbind(lone, lone))
}

# The derivative of the states' probabilities at `times` in each row's weight, as (rows, times, states).
# survival 3.6 changed the scale and the times of a fit's own `influence.pstate`, which also takes far more memory.
state_influence <- function(fit, times) {
  # One more time keeps the array from losing a dimension.
  asked <- c(times, max(times) + 1)
  influence <- stats::residuals(fit, times = asked, type = "pstate", collapse = FALSE, weighted = FALSE)
  # The order of the times and the states depends on survival's version.
  if (names(dimnames(influence))[2] != "times") influence <- aperm(influence, c(1, 3, 2))
  influence[, seq_along(times), , drop = FALSE]
}

# One stratum's incidence of each cause at rising `times`, as (times, causes). With `counts`, a weight repeats its unit.
aalen_johansen <- function(people, times, counts, errors) {
  people$row <- seq_len(nrow(people))
  response <- if (is.null(people$entry)) Surv(time, state) ~ 1 else Surv(entry, time, state) ~ 1
  environment(response) <- environment()
  # do.call() puts the table itself in the call, where residuals() looks for it.
  arguments <- list(response, people, weights = quote(weight), id = quote(row), timefix = FALSE, se.fit = FALSE)
  fit <- do.call(survival::survfit, arguments)
  step <- 1 + findInterval(times, fit$time)
  estimate <- rbind(0, fit$pstate[, -1, drop = FALSE])[step, , drop = FALSE]
  if (!errors) return(list(estimate = estimate))
  # survival 3.5 takes each row as a unit of the errors, so the influence is summed here.
  by <- if (counts) sqrt(people$weight) else people$weight
  influence <- state_influence(fit, times)[, , -1, drop = FALSE]
  se <- apply(influence, 2:3, function(x) sqrt(sum(rowsum(x * by, people$unit)^2)))
  list(estimate = estimate, se = se)
}

# The k-th members of the pairs that have one.
members_of <- function(pairs, k) {
  pairs$time <- pairs[[paste0("time", k)]]
  pairs$state <- pairs[[paste0("state", k)]]
  pairs[pairs[[paste0("present", k)]], ]
}

# Under one censoring time, a pair is a subject that ends at its later time. Its first cause is concordance.
as_subjects <- function(pairs, causes) {
  ended <- as.integer(pairs$state1) > 1 & as.integer(pairs$state2) > 1
  concordant <- pairs$state1 == causes[1] & pairs$state2 == causes[2]
  pairs$time <- pmax(pairs$time1, pairs$time2)
  pairs$state <- factor(ifelse(ended, 2 - concordant, 0), 0:2)
  pairs
}

# mets follows a pair as one process, up to its first competing event or its first censoring.
mets_concordance <- function(pairs, cause, times) {
  code <- function(state) ifelse(as.integer(state) == 1, 0, ifelse(state == cause, 1, 2))
  long <- with(pairs, data.frame(
    time = c(rbind(time1, time2)), status = c(rbind(code(state1), code(state2))), id = rep(seq_along(time1), each = 2)
  ))
  long <- mets::force.same.cens(long, cause = "status")
  fit <- mets::bicomprisk(Event(time, status) ~ id(id), data = long, cause = c(1, 1), prodlim = TRUE, messages = 0)
  step <- 1 + findInterval(times, fit$time)
  list(estimate = c(0, fit$cuminc[[1]])[step], se = c(0, fit$se.cuminc[[1]])[step])
}
