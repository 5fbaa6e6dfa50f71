\name{IntervalSampling}
\alias{IntervalSampling}
\alias{print.pairsurv_sampling}
\title{A Registry's Sampling Design}
\description{
  Describes a registry that holds only those whose onset fell in a calendar window (Zhu and Wang, 2009). Pass it as
  \code{sampling} to \code{\link{survcopula}}, \code{\link{kendall}} or \code{\link{survfit2}}, with the response
  \code{Surv2(onset_age, 1, time_after_onset, dead)}.
}
\usage{
IntervalSampling(origin, window, end = NULL, intensity = "constant", ...)
}
\arguments{
  \item{origin}{The name of the column with the calendar time from which the onset age counts, such as birth.}
  \item{window}{The first and the last calendar time at which an onset is registered: numbers, or dates.}
  \item{end}{The end of follow-up, if it is later than the window's.}
  \item{intensity}{How the rate of origins changes with calendar time: \code{"constant"}, \code{"exponential"},
    \code{"linear"} or \code{"quadratic"}.}
  \item{\dots}{With dates, the \code{unit} of the durations, such as \code{"years"}; and \code{slack}, how far rounding
    may put an onset outside the window.}
}
\value{A design. The fitted intensity is then \code{fit$sampling}.}
\examples{
if (pairsurv_available()) IntervalSampling("birth", window = c(1973, 2002), intensity = "linear")
}
