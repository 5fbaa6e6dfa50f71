\name{liability}
\alias{liability}
\title{The Liability-Threshold Model for Twins and Pedigrees}
\description{
  Probit regression for having had a cause by a given age, with the shares of genes and of the environment in the
  liability. It allows for censoring, for competing causes and, with twins, for a shared late entry.
}
\usage{
liability(formula, data, horizon, cause, relatives, components, censoring, weights, subset, na.action, ..., cluster)
}
\arguments{
  \item{formula}{\code{Surv(time, status) ~ terms + cluster(pair)}, or \code{Surv(entry, time, status)}. The status is 0
    for censoring. \code{strata()} gives each group its own threshold and shares.}
  \item{data}{A data frame.}
  \item{horizon}{The age by which a member has, or has not, had the cause.}
  \item{cause}{Its value in the status; by default 1.}
  \item{relatives}{From \code{\link{Twins}} or \code{\link{Pedigree}}. A pedigree also needs \code{id}.}
  \item{components}{\code{"ACE"}, \code{"ADE"}, \code{"AE"}, \code{"CE"} or \code{"free"}.}
  \item{censoring}{A one-sided formula for the groups in which the weights are estimated.}
  \item{weights, subset, na.action, cluster, \dots}{As in \code{\link{crossratio}}.}
}
\value{
  An object of class \code{"pairsurv"}: see \code{\link{summary.pairsurv}}. \code{fit$heritability()} gives the shares,
  and \code{fit$table()} the table of a twin paper.
}
\examples{
if (pairsurv_available() && requireNamespace("mets", quietly = TRUE)) {
  data(prt, package = "mets")
  print(liability(Surv(time, status) ~ country + cluster(id), prt, 90, 2, Twins("zyg")))
}
}
