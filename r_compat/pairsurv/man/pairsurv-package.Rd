\name{pairsurv-package}
\alias{pairsurv}
\alias{pairsurv-package}
\alias{pairsurv_available}
\alias{pairsurv_data}
\title{Pairs of Censored Event Times}
\description{
  Calls the Python package pairsurv, with R formulas and data frames. Every number comes from Python.
}
\usage{
pairsurv_available()
pairsurv_data(name)
}
\arguments{
  \item{name}{\code{"retinopathy"}, \code{"kidney"}, \code{"colon"} or \code{"menopause"}, which is simulated. Each has
    one row a pair, with the times \code{x1} and \code{x2} and the events \code{d1} and \code{d2}.}
}
\value{
  \code{pairsurv_available} tells whether Python's pairsurv can be loaded. \code{pairsurv_data} gives a data frame.
}
\section{Finding Python}{
  Install the Python package with pip. Then, before R first uses Python, name that Python:
  \code{Sys.setenv(RETICULATE_PYTHON = "/path/to/python")}. It must have been built with a shared library.
}
\section{Conditions}{
  Python's errors have the class \code{pairsurv_error}, and before it one such as \code{pairsurv_argument_error},
  \code{pairsurv_formula_error}, \code{pairsurv_data_error}, \code{pairsurv_fit_error} or
  \code{pairsurv_dependency_error}. Its warnings have \code{pairsurv_warning}, and
  \code{pairsurv_convergence_warning} or \code{pairsurv_data_warning}.
}
\seealso{\code{\link{crossratio}} for the fitting calls, and \code{\link{summary.pairsurv}} for their results.}
\examples{
if (pairsurv_available()) head(pairsurv_data("retinopathy"))
}
