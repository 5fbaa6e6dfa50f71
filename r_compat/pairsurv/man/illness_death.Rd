\name{illness_death}
\alias{illness_death}
\title{Fit the Illness-Death Model}
\description{
  Three hazards for relapse or progression and death: healthy to ill, healthy to dead, and ill to dead.
}
\usage{
illness_death(formula, data, clock, dist, frailty,
              weights, subset, na.action, ..., cluster)
}
\arguments{
  \item{formula}{\code{Surv2(x1, d1, x2, d2, terminal = 2) ~ terms}, with the illness first. Add \code{composite = TRUE}
    if the first time is progression-free survival. \code{a | b | c} gives each transition its own terms.}
  \item{data}{A data frame with one row for each patient.}
  \item{clock}{The third hazard runs on the time since the start (\code{"forward"}, the default) or since the illness
    (\code{"reset"}).}
  \item{dist}{A distribution such as \code{"weibull"}. By default the hazards are Cox's.}
  \item{frailty}{Whether a patient's hazards share a gamma frailty. It needs a \code{dist}.}
  \item{weights, subset, na.action, cluster}{As in \code{\link{crossratio}}.}
  \item{\dots}{Further named arguments of the Python call, such as \code{df}, \code{ties} and \code{se}.}
}
\value{
  An object of class \code{"pairsurv"}: see \code{\link{summary.pairsurv}}. Its Python methods are called with \code{$},
  as in \code{fit$states(times, newdata)} and \code{fit$time_in_states(horizon, newdata)}.
}
\examples{
if (pairsurv_available()) {
  fit <- illness_death(Surv2(x1, d1, x2, d2, terminal = 2) ~ rx, pairsurv_data("colon"))
  fit$states(1825, data.frame(rx = c("Obs", "Lev+5FU")))
}
}
