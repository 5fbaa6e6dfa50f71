\name{cifreg}
\alias{cifreg}
\title{Fine and Gray's Regression for a Cumulative Incidence}
\description{
  Regression for the risk of one of several competing causes, with clusters, strata and weights, in linear time.
}
\usage{
cifreg(formula, data, cause, censoring, weights, subset, na.action, ..., cluster)
}
\arguments{
  \item{formula}{\code{Surv(time, status) ~ terms}. The status is 0 for censoring, or a factor whose first level is
    censoring. \code{strata()}, \code{cluster()} and \code{offset()} are as in \pkg{survival}.}
  \item{data}{A data frame with one row for each subject.}
  \item{cause}{The status whose incidence is modelled; by default 1.}
  \item{censoring}{A one-sided formula for the groups that each get their own curve of censoring. By default they are
    the strata, unless those are small.}
  \item{weights, subset, na.action, cluster, \dots}{As in \code{\link{crossratio}}.}
}
\details{
  \pkg{mets} has a function of the same name, whose default is another model. If both packages are attached, write
  \code{pairsurv::cifreg}.
}
\value{
  An object of class \code{"pairsurv"}: see \code{\link{summary.pairsurv}}.
}
\examples{
if (pairsurv_available()) {
  colon <- transform(pairsurv_data("colon"), first = ifelse(d1 == 1, 1, 2 * d2))
  print(cifreg(Surv(x1, factor(first)) ~ rx, colon, cause = 1, censoring = ~ rx))
}
}
