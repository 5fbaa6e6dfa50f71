# Parametric margins, and the likelihood of clusters whose members lie in intervals.
# A margin's `ends` has, for each row, the survivals `upper` and `lower` between which its own lies, whether it is
# `exact`, the log `density` of an exact time, and the survival at `entry`.

time_ends <- function(y) {
  type <- attr(y, "type")
  y <- unclass(y)
  status <- if (type == "left") 2 - y[, "status"] else y[, "status"]
  time <- y[, if (type == "counting") 2 else 1]
  data.frame(
    from = ifelse(status == 2, 0, time), entry = if (type == "counting") y[, 1] else 0,
    to = ifelse(status == 0, Inf, ifelse(status == 3, y[, 2], time))
  )
}

survreg_report <- function(margin, dist, robust) {
  table <- margin$table
  ends <- time_ends(table$y)
  # survreg refuses an end at 0, and a row censored there says nothing.
  table$y <- Surv(ifelse(ends$from > 0, ends$from, NA), ifelse(ends$to < Inf, ends$to, NA), type = "interval2")
  table$unit <- if (is.null(table$cluster)) seq_len(nrow(table)) else table$cluster
  control <- survival::survreg.control(rel.tolerance = 1e-13, maxiter = 200)
  arguments <- list(margin$formula, table, weights = quote(weight), dist = dist, control = control)
  fit <- do.call(survival::survreg, c(arguments, if (robust) list(robust = TRUE, cluster = quote(unit))))
  coef <- c(stats::coef(fit), if (dist != "exponential") log(fit$scale))
  list(coef = coef, se = ifelse(is.na(coef), NA, sqrt(diag(fit$var))), log_lik = fit$loglik[2])
}

with_design <- function(margin) {
  table <- margin$table
  table$y <- Surv(seq_len(nrow(table)), rep(1, nrow(table)))
  fit <- survival::coxph(margin$formula, table, iter.max = 0, x = TRUE, model = TRUE)
  offset <- stats::model.offset(fit$model)
  c(margin, list(x = fit$x, offset = if (is.null(offset)) 0 else offset))
}

# The integrals of B-splines are running sums of those of the next degree.
spline_parts <- function(y, knots, slopes) {
  order <- length(slopes) - length(knots) + 2
  inside <- pmin(pmax(y, knots[1]), max(knots))
  padded <- function(k) c(rep(knots[1], k - 1), knots, rep(max(knots), k - 1))
  slope <- c(splines::splineDesign(padded(order), inside, order) %*% slopes)
  areas <- c(0, cumsum(slopes * diff(padded(order), lag = order) / order))
  list(slope = slope, level = c(splines::splineDesign(padded(order + 1), inside, order + 1) %*% areas) + slope * (y - inside))
}

# `law` has dist, the number of intercepts, and for a spline the knots of each stratum.
parametric_ends <- function(margin, law, coef) {
  stratum <- rep_len(as.integer(margin$table$stratum), nrow(margin$table))
  design <- cbind(outer(stratum, seq_len(law$intercepts), function(s, k) k == 1 | s == k), margin$x)
  location <- c(design %*% coef[seq_len(ncol(design))]) + margin$offset
  shapes <- t(matrix(coef[-seq_len(ncol(design))], ncol = max(stratum)))
  # The survival and the log density.
  at <- function(t) {
    if (law$dist == "spline") {
      parts <- unsplit(lapply(seq_len(max(stratum)), function(s) {
        as.data.frame(spline_parts(log(t[stratum == s]), log(law$knots[s, ]), shapes[s, ]))
      }), stratum)
      hazard <- exp(location + parts$level)
      return(list(exp(-hazard), log(hazard * parts$slope / t) - hazard))
    }
    if (law$dist == "gompertz") {
      hazard <- exp(location) * expm1(shapes[stratum] * t) / shapes[stratum]
      return(list(exp(-hazard), location + shapes[stratum] * t - hazard))
    }
    scale <- if (law$dist == "exponential") 1 else exp(shapes[stratum])
    list(1 - survival::psurvreg(t, location, scale, law$dist), log(survival::dsurvreg(t, location, scale, law$dist)))
  }
  survival <- function(t) ifelse(t == 0, 1, ifelse(t == Inf, 0, at(ifelse(t > 0 & t < Inf, t, 1))[[1]]))
  with(time_ends(margin$table$y), data.frame(
    upper = survival(from), lower = survival(to), exact = from == to, entry = survival(entry),
    density = ifelse(from == to, at(pmax(from, 1e-300))[[2]], 0)
  ))
}

pseudo_ends <- function(margin) {
  event <- margin$table$y[, "status"] == 1
  data.frame(upper = exp(-pseudo_hazard(margin)), lower = 0, exact = event, entry = 1, density = 0)
}

alone_likelihood <- function(ends, weight) {
  with(ends, sum(weight * (ifelse(exact, density, log(upper - lower)) - log(entry))))
}

# Clayton's copula for each group, differentiated in the members with an event.
clayton_terms <- function(u, event, group, theta) {
  total <- function(x) c(rowsum(as.numeric(x), group))
  own <- theta[group]
  earlier <- stats::ave(as.numeric(event), group, FUN = cumsum) - 1
  total(ifelse(event, log1p(pmax(earlier, 0) * own) - (1 + own) * log(u), 0)) -
    (total(event) + 1 / theta) * log(pmax(1 + total(u^-own - 1), 0))
}

# `parameters` has a row for each row of `u`.
corner_mass <- function(u, event, family, parameters) {
  mass <- numeric(nrow(u))
  live <- which(u[, 1] > 0 & u[, 2] > 0)
  if (family$name == "clayton" && !family$rotated) {
    terms <- clayton_terms(c(u[live, ]), c(event[live, ]), rep(seq_along(live), 2), parameters[live, 1])
    return(replace(mass, live, ifelse(is.finite(terms), exp(terms), 0)))
  }
  # Only the first parameter varies.
  for (i in split(live, parameters[live, 1])) {
    model <- copula_model(family, parameters[i[1], ])
    mass[i] <- point_likelihood(u[i, , drop = FALSE], event[i, , drop = FALSE], model)
  }
  mass
}

# The (n, parameters) of the family, from a fit's coefficients. With a `design`, the first ones are a regression's.
row_parameters <- function(coef, n, family, design) {
  if (is.null(design)) return(matrix(coef, n, length(coef), byrow = TRUE))
  own <- seq_len(ncol(design))
  first <- family$links[[1]]$inverse(c(design %*% coef[own]))
  cbind(rep_len(first, n), matrix(coef[-own], n, length(coef[-own]), byrow = TRUE))
}

# Every pair of each cluster, with its share; and the lone rows. Unless pairs count `alike`, each member counts once.
all_pairs <- function(id, rank, alike) {
  members <- cluster_rows(id, rank)
  rows <- do.call(rbind, lapply(members[lengths(members) > 1], function(x) t(utils::combn(x, 2))))
  n_partners <- lengths(members)[as.integer(factor(id))[rows[, 1]]] - 1
  list(rows = rows, share = if (alike) 1 else 1 / n_partners, lone = unlist(members[lengths(members) == 1]))
}

# `parameters` and `weight` are those of each row. Without `pairs` it is Clayton's likelihood of whole clusters.
joint_likelihood <- function(ends, id, pairs, weight, family, parameters) {
  if (is.null(pairs)) {
    theta <- parameters[, 1]
    group <- as.integer(factor(id))
    first <- match(seq_len(max(group)), group)
    terms <- clayton_terms(ends$upper, ends$exact, group, theta[first]) -
      clayton_terms(ends$entry, ends$exact & FALSE, group, theta[first])
    return(sum(weight[first] * terms) + sum(weight * ends$density))
  }
  rows <- pairs$rows
  own <- parameters[rows[, 1], , drop = FALSE]
  both <- function(x) matrix(x[rows], ncol = 2)
  sides <- list(both(ends$upper), both(ifelse(ends$exact, 0, ends$lower)))
  mass <- 0
  for (i in 1:2) for (j in 1:2) {
    u <- cbind(sides[[i]][, 1], sides[[j]][, 2])
    if (any(u[, 1] > 0 & u[, 2] > 0)) mass <- mass + (-1)^(i + j) * corner_mass(u, both(ends$exact), family, own)
  }
  seen <- corner_mass(both(ends$entry), both(ends$exact & FALSE), family, own)
  sum(weight[rows[, 1]] * pairs$share * (log(mass / seen) + rowSums(both(ends$density)))) +
    alone_likelihood(ends[pairs$lone, ], weight[pairs$lone])
}

# The value at `point`, and how far the maximum along each coordinate lies, in steps of `unit`. NA where it is NA.
stationarity <- function(f, point, unit) {
  value <- f(point)
  list(log_lik = value, offsets = vapply(seq_along(point), function(k) {
    if (is.na(unit[k])) return(NA)
    around <- vapply(c(-1, 1), function(sign) f(replace(point, k, point[k] + sign * 1e-3 * unit[k])), 0)
    1e-3 * diff(around) / 2 / (2 * value - sum(around))
  }, 0))
}
