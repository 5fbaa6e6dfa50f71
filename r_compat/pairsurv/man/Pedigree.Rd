\name{Pedigree}
\alias{Pedigree}
\alias{Twins}
\alias{print.pairsurv_relatives}
\title{Who Is Related to Whom}
\description{
  Describe a pedigree, or twins, to pass as \code{relatives} to \code{\link{survcopula}}. With a pedigree the fit also
  needs \code{id}, the column that names each row's person.
}
\usage{
Pedigree(table, id = "id", father = "father", mother = "mother", twin = NULL, household = NULL)
Twins(zygosity, mz = "MZ", dz = NULL)
}
\arguments{
  \item{table}{A data frame with a row for each person, those without an outcome included.}
  \item{id, father, mother}{The names of its columns. An unknown parent is \code{NA}, blank or 0.}
  \item{twin}{The name of a column in which identical twins share a label of their own.}
  \item{household}{The name of a column in which those who share a home share a label.}
  \item{zygosity}{The name of the column of the data that tells identical from fraternal twins.}
  \item{mz, dz}{Its values for identical and for fraternal twins. By default all that are not identical are fraternal.}
}
\value{A description. For a pedigree, \code{x$kinship()} lists the related pairs with their kinship and relation.}
\examples{
if (pairsurv_available()) {
  people <- data.frame(id = 1:4, father = c(0, 0, 1, 1), mother = c(0, 0, 2, 2))
  Pedigree(people)$kinship()
}
}
