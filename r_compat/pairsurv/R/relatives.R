# Who is related to whom. Each keeps its arguments, from which a fit makes Python's object afresh.

Pedigree <- function(table, id = "id", father = "father", mother = "mother", twin = NULL, household = NULL) {
  columns <- list(id = id, father = father, mother = mother, twin = twin, household = household)
  table <- as_table(table, "table")
  new_relatives("Pedigree", c(list(table = table[names(table) %in% unlist(columns)]), columns), match.call())
}

Twins <- function(zygosity, mz = "MZ", dz = NULL) {
  new_relatives("Twins", list(zygosity = zygosity, mz = mz, dz = dz), match.call())
}

new_relatives <- function(name, arguments, call) {
  relatives <- list(name = name, arguments = arguments, call = call)
  make <- function() invoke(NULL, name, arguments, call)
  make() # to check them now
  if (name == "Pedigree") {
    relatives$kinship <- function() invoke(list(python = list(object = make())), "kinship", list(), call)
  }
  structure(relatives, class = "pairsurv_relatives")
}

print.pairsurv_relatives <- function(x, ...) {
  print(x$call)
  invisible(x)
}

# Python supplies these variables of each pair, so R must not look for them outside the table.
with_pair_terms <- function(data) {
  data[setdiff(c("relation", "kinship", "home", "dominance"), names(data))] <- NA
  data
}
