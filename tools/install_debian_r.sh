#!/bin/sh
# Installs R and the R packages that the tests use, if this is root on Debian or Ubuntu and any of them is missing.
set -u
# The estimates to compare with.
packages="survival mets cmprsk msm"
# What the R package in r_compat needs and is tested with, and a user of to_r().
packages="$packages reticulate generics testthat broom survminer"
# What copula imports. Debian has no copula itself.
packages="$packages cluster colorspace gsl mvtnorm numDeriv pcaPP stabledist"
debian="r-base-core r-base-dev$(printf ' r-cran-%s' $packages | tr '[:upper:]' '[:lower:]')"

may_install() {
    [ "$(id -u)" = 0 ] && grep -Eqs '^ID(_LIKE)?=.*(debian|ubuntu)' /etc/os-release
}

has_packages() {
    Rscript -e 'for (p in commandArgs(TRUE)) find.package(p)' $packages >/dev/null 2>&1
}

# rpy2 compiles against R. Debian's R lacks the libraries for that until r-base-dev is installed.
can_build_rpy2() {
    ! dpkg -s r-base-core >/dev/null 2>&1 || dpkg -s r-base-dev >/dev/null 2>&1
}

if may_install && ! { has_packages && can_build_rpy2; } && ! dpkg -s $debian >/dev/null 2>&1; then
    echo "Running as root on Debian or Ubuntu: installing $debian"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $debian >/dev/null
fi
