\name{crossratio}
\alias{crossratio}
\alias{crossreg}
\alias{survcopula}
\alias{kendall}
\alias{survfit2}
\alias{cuminc2}
\title{Fit Models to Pairs of Censored Times}
\description{
  \describe{
    \item{\code{crossratio}}{The cross-ratio as a step function of the first time (Nan, Lin, Lisabeth and Harlow, 2006).}
    \item{\code{crossreg}}{Regression of the log cross-ratio on the two times and on covariates (Hu, Nan and Lin).}
    \item{\code{survcopula}}{A copula that joins the two survival functions (Shih and Louis, 1995; Li, Prentice and
      Lin, 2008).}
    \item{\code{kendall}}{Kendall's tau, without a model (Lakhal, Rivest and Beaudoin, 2009).}
    \item{\code{survfit2}}{The joint survival function, without a model.}
    \item{\code{cuminc2}}{The chance that both members have had a cause, under competing risks.}
  }
}
\usage{
crossratio(formula, data, breaks, method, weights, subset, na.action, ..., cluster)
crossreg(formula, data, baseline, bandwidth, bins,
         weights, subset, na.action, ..., cluster, margins)
survcopula(formula, data, family, method, margins, dependence,
           weights, subset, na.action, ..., cluster, id, proband)
kendall(formula, data, method, censoring,
        weights, subset, na.action, ..., cluster)
survfit2(formula, data, method, weights, subset, na.action, ..., cluster)
cuminc2(formula, data, cause, margins, censoring, weights, subset, na.action, ..., cluster)
}
\arguments{
  \item{formula}{\code{Surv2(x1, d1, x2, d2) ~ terms}, with each member's time and status. In \code{crossratio} and
    \code{survcopula} the terms are covariates of Cox margins, and \code{a | b} gives each margin its own. In
    \code{crossreg} they are covariates of the log cross-ratio. In the other calls they are groups.
    \code{strata()} and \code{cluster()} are as in \pkg{survival}. A fit that treats the members alike also
    takes one row for each, as \code{Surv(time, status) ~ terms + strata(member) + cluster(id)}, and in
    \code{survcopula} the clusters may then have any size. \code{survcopula} also takes intervals, as
    \code{Surv2(l1, r1, l2, r2, type = "interval2")}, and delayed entry, as \code{entry1 =} and \code{entry2 =} inside
    \code{Surv2}.}
  \item{cause}{The status that is the event of interest: one for both members, or one for each.}
  \item{data}{A data frame.}
  \item{breaks}{The inner cut points on the first time. Strips are closed on the left. By default there are none.}
  \item{method}{The estimator; the first named is the default. \code{crossratio}: \code{"sequential"},
    \code{"direct"}, \code{"joint"}. \code{survcopula}: \code{"auto"}, \code{"two-stage"},
    \code{"spmle"}, \code{"mle"}. \code{kendall}:
    \code{"ipcw"}, \code{"ipcw-bounded"}, \code{"oakes"}, \code{"brown"}, \code{"wang-wells"}. \code{survfit2}:
    \code{"dabrowska"}, \code{"prentice-cai"}, \code{"volterra"}, \code{"lin-ying"}, and
    with \code{sampling} \code{"complete-case"}.}
  \item{baseline}{A one-sided formula in the times \code{t1} and \code{t2}; by default \code{~ 1}.}
  \item{bandwidth}{For continuous covariates: a number, or a vector named by them.}
  \item{bins}{The number of quantile bins of each time. By default the times are exact.}
  \item{family}{\code{"clayton"} (the default), \code{"gumbel"}, \code{"frank"}, \code{"normal"}, \code{"joe"},
    \code{"plackett"}, \code{"amh"} or \code{"bb1"}.}
  \item{margins}{\code{"separate"} or \code{"common"}. By default they are common for one row a member,
    except in \code{crossreg}.}
  \item{dependence}{A one-sided formula for the copula's parameter, on its link scale; by default \code{~ 1}.}
  \item{censoring}{\code{"auto"} (the default), \code{"independent"}, \code{"univariate"} or \code{"general"}.}
  \item{weights}{Case weights: a column, its name, or a vector. Whole numbers count repeated rows, unless there is a
    \code{cluster()}; other values are sampling weights.}
  \item{subset}{The rows to use, as a condition on the columns or as row numbers.}
  \item{cluster}{A column, its name, or a vector. It acts as \code{cluster()} does in the formula.}
  \item{id}{A column, its name, or a vector. It names the member, to whom \code{Surv(start, stop, status)} may then
    give several rows, with covariates that change from one to the next.}
  \item{proband}{A column, its name, or a condition on the columns. It marks the member through whom each cluster
    came into the sample.}
  \item{na.action}{\code{na.omit} (the default) or \code{na.fail}.}
  \item{\dots}{Further named arguments of the Python call, such as \code{dist}, \code{df}, \code{likelihood},
    \code{rotation}, \code{ties}, \code{weight_type},
    \code{se = "bootstrap"}, \code{n_boot}
    and \code{n_jobs}, or \code{sampling = \link{IntervalSampling}(...)}, or \code{relatives = \link{Pedigree}(...)} with
    \code{id = "person"} and \code{components}.
    A dot in a name may stand for an underscore. Without \code{seed}, a bootstrap follows
    \code{\link{set.seed}}.}
}
\details{
  \code{Surv2} is only read, never called, and this package does not define it. So it neither masks nor is masked by
  the unrelated function of that name in \pkg{survival}.

  A name in a formula that is not a column is looked up in the formula's environment. A single value, or a setting such
  as \code{knots}, is written into the formula, and so appears in the names of the coefficients. A function that Python's
  formulas lack is evaluated by R on all rows, and again on \code{newdata}. It must give one value a row.

  Factors keep the order of their levels, and always have treatment contrasts. The difference of two dates, and any
  \code{difftime}, is in days when it is a time or a covariate. A number or a comparison made from a \code{difftime}, as
  by \code{as.numeric}, has the value that R gives it.
}
\value{
  An object of class \code{"pairsurv"}: see \code{\link{summary.pairsurv}}. Its Python methods are called
  with \code{$}, as in \code{fit$test_fit()}, the test of a copula's family. It can be kept with \code{\link{saveRDS}}.
}
\examples{
if (pairsurv_available()) {
  women <- pairsurv_data("menopause")  # simulated
  print(crossratio(Surv2(x1, d1, x2, d2) ~ menarche, data = women, breaks = c(40, 46, 50)))

  eyes <- pairsurv_data("retinopathy")
  print(survcopula(Surv2(x1, d1, x2, d2) ~ age, eyes, family = "frank", dependence = ~ type))
}
}
