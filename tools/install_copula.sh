#!/bin/sh
# Gets R's copula for the tests in the virtual environment $1: an installed one, else CRAN's, else conda-forge's.
# What it installs goes into that environment's own R library, which the Makefile and the tests add to R_LIBS.
set -u
venv=$(cd "$1" && pwd)
prefix=$venv/r
library=$prefix/lib/R/library
export R_LIBS="$library${R_LIBS:+:$R_LIBS}"

is_installed() {
    Rscript -e 'find.package("copula")' >/dev/null 2>&1
}

works() {
    Rscript -e 'copula::dCopula(c(0.3, 0.6), copula::gumbelCopula(2))' >/dev/null 2>&1
}

from_cran() {
    mkdir -p "$library"
    Rscript - "$library" >/dev/null 2>&1 <<'R'
if (identical(getOption("repos")[["CRAN"]], "@CRAN@")) chooseCRANmirror(ind = 1, local.only = TRUE)
install.packages("copula", lib = commandArgs(TRUE), Ncpus = 2)
R
}

# Only these three are unpacked: their dependencies would bring an R of their own, whose packages would mask ours.
# The two that copula imports are built for R 4.2, and newer versions of R load them too.
from_conda_forge() {
    command -v micromamba >/dev/null || return
    addresses=
    for build in 'r-copula=1.1_6' 'r-pspline=1.0_20=r42*' 'r-adgoftest=0.3=r42*'; do
        addresses="$addresses $(sh "$(dirname "$0")/conda_address.sh" "$build" 2>/dev/null)" || return
    done
    micromamba create --yes --no-deps --prefix "$prefix" $addresses >/dev/null 2>&1
}

is_installed && exit 0
for source in from_cran from_conda_forge; do
    if $source && works; then
        echo "Installed R's copula in $library"
        exit 0
    fi
    rm -rf "$prefix"
done
echo "R's copula did not install from CRAN or conda-forge: checking against values recorded from it."
