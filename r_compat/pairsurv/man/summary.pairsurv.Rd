\name{summary.pairsurv}
\alias{summary.pairsurv}
\alias{print.pairsurv}
\alias{print.summary.pairsurv}
\alias{coef.pairsurv}
\alias{vcov.pairsurv}
\alias{nobs.pairsurv}
\alias{confint.pairsurv}
\alias{predict.pairsurv}
\alias{quantile.pairsurv}
\alias{anova.pairsurv}
\alias{plot.pairsurv}
\alias{tidy.pairsurv}
\alias{glance.pairsurv}
\alias{$.pairsurv}
\alias{tidy}
\alias{glance}
\title{Results of a Fit on Pairs}
\description{
  Each method calls the Python method of the same name. \code{$} reaches all the others, as in \code{fit$margins},
  \code{fit$tau()}, \code{fit$influence()} and \code{fit$wald("a = b")}. \code{tidy} and \code{glance} are the generics
  that \pkg{broom} uses.
}
\usage{
\method{summary}{pairsurv}(object, ...)
\method{coef}{pairsurv}(object, ...)
\method{vcov}{pairsurv}(object, ...)
\method{nobs}{pairsurv}(object, ...)
\method{confint}{pairsurv}(object, parm, level = 0.95, ...)
\method{predict}{pairsurv}(object, ...)
\method{quantile}{pairsurv}(x, ...)
\method{anova}{pairsurv}(object, ...)
\method{plot}{pairsurv}(x, ..., file = NULL, dpi = 150)
\method{tidy}{pairsurv}(x, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE, ...)
\method{glance}{pairsurv}(x, ...)
}
\arguments{
  \item{object, x}{A result of \code{\link{crossratio}} or another fitting call, or one of its \code{margins}.}
  \item{parm}{The coefficients wanted, by name or number.}
  \item{level, conf.level}{The confidence level.}
  \item{conf.int}{Whether to keep the confidence limits.}
  \item{exponentiate}{Whether to exponentiate the estimates and their limits, for coefficients on a log scale.}
  \item{file}{A file to save the plot in, in place of drawing it. A PDF or SVG file has vector graphics.}
  \item{dpi}{The resolution of the plot.}
  \item{\dots}{The arguments of the Python method. \code{predict} takes \code{t1, t2, newdata, type, level}, where
    \code{type} is \code{"joint"}, \code{"given_event"}, \code{"given_survival"}, \code{"given_between"} or
    \code{"crossratio"}, as far as the model defines it. \code{quantile} takes \code{probs, t1, newdata}, and \code{plot}
    takes \code{kind}. For \code{anova}, the other nested fits.}
}
\details{
  A fit of \code{survfit2} has no coefficients, and one of \code{kendall} no predictions. \code{plot} needs Python's
  matplotlib, and draws its picture on R's current device.
}
\value{
  \code{summary}: a list with the \code{facts}, \code{tables} and \code{notes} that it prints. \code{coef}: a named
  vector. \code{vcov} and \code{confint}: matrices. \code{anova}: an \code{"htest"}, or for three fits or more a data frame.
  \code{predict}, \code{quantile},
  \code{tidy} and \code{glance}: data frames.
}
\examples{
if (pairsurv_available()) {
  women <- pairsurv_data("menopause")  # simulated
  fit <- crossratio(Surv2(x1, d1, x2, d2) ~ menarche, women, breaks = c(40, 46, 50))
  woman <- data.frame(menarche = 13)
  print(predict(fit, t1 = 42, t2 = c(50, 52), newdata = woman, type = "given_event"))
  print(anova(update(fit, breaks = 46), fit))
  tidy(fit)
}
}
