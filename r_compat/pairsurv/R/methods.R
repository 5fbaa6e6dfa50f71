# Each method calls Python's of the same name, and gives its value the shape that R's generic has.

# Also gives newdata the columns that R derived for the fit.
forward <- function(fit, name, arguments, call = sys.call(-1), size = NULL) {
  arguments <- lapply(arguments, function(value) {
    if (!is.list(value) || inherits(value, "pairsurv")) return(value)
    with_derived(as_table(value, "newdata"), .subset2(fit, "derived"), afresh = TRUE)
  })
  value <- invoke(fit, name, arguments, call, size)
  if (is.data.frame(value) && name %in% c("tidy", "glance")) names(value) <- chartr("_", ".", names(value))
  value
}

`$.pairsurv` <- function(x, name) {
  if (name %in% names(x)) return(.subset2(x, name))
  # R's own functions probe a model for fields that it may lack.
  value <- tryCatch(invoke(x, name), pairsurv_argument_error = function(e) NULL)
  if (inherits(value, "pairsurv_method")) return(function(...) forward(x, name, list(...), sys.call()))
  if (name != "margins") return(value)
  lapply(value, function(margin) `[[<-`(margin, "derived", .subset2(x, "derived")))
}

summary.pairsurv <- function(object, ...) {
  summary <- forward(object, "summary", list(...))
  summary$call <- .subset2(object, "call")
  summary
}

print.summary.pairsurv <- function(x, ...) {
  cat("Call:", if (is.character(x$call)) x$call else deparse(x$call), sep = "\n")
  cat("\n", sub("^Call:\n+", "", x$text), "\n", sep = "")
  invisible(x)
}

print.pairsurv <- function(x, ...) {
  print(summary(x))
  invisible(x)
}

coef.pairsurv <- function(object, ...) forward(object, "coef", list())

vcov.pairsurv <- function(object, ...) as.matrix(forward(object, "vcov", list()))

nobs.pairsurv <- function(object, ...) invoke(object, "n")

confint.pairsurv <- function(object, parm, level = 0.95, ...) {
  limits <- as.matrix(forward(object, "confint", list(level = level, ...)))
  colnames(limits) <- paste(format(50 + c(-50, 50) * level, trim = TRUE, digits = 3), "%")
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

predict.pairsurv <- function(object, ...) forward(object, "predict", list(...))

quantile.pairsurv <- function(x, ...) forward(x, "quantile", list(...))

anova.pairsurv <- function(object, ...) {
  if (...length() == 0) fail("ArgumentError", "anova() compares two or more nested fits.")
  invoke(NULL, "anova", unname(list(object, ...)), sys.call())
}

tidy.pairsurv <- function(x, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE, ...) {
  # Not every tidy() in Python has the argument.
  ratios <- if (exponentiate) list(exponentiate = TRUE)
  table <- forward(x, "tidy", c(list(level = conf.level, ...), ratios))
  if (conf.int) table else table[!names(table) %in% c("conf.low", "conf.high")]
}

glance.pairsurv <- function(x, ...) forward(x, "glance", list())

plot.pairsurv <- function(x, ..., file = NULL, dpi = 150) {
  if (!is.null(file)) {
    forward(x, "plot", list(..., file = path.expand(file)), size = list(0, 0, dpi))
    return(invisible(x))
  }
  margins <- graphics::par(mar = rep(0, 4))
  on.exit(graphics::par(margins))
  image <- forward(x, "plot", list(...), size = as.list(c(graphics::par("fin"), dpi)))
  graphics::plot.new()
  graphics::plot.window(0:1, 0:1, xaxs = "i", yaxs = "i")
  graphics::rasterImage(image, 0, 0, 1, 1)
  invisible(x)
}
