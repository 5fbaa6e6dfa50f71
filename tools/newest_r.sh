#!/bin/sh
# Runs a command with the newest R that conda-forge can install, which is kept in the folder $1.
set -eu
mkdir -p "$1"
prefix=$(cd "$1" && pwd)/conda
shift

# The packages of install_debian_r.sh, and three that come with those on Debian.
packages="survival mets cmprsk reticulate generics testthat broom survminer"
packages="$packages cluster colorspace gsl mvtnorm numderiv pcapp stabledist lattice matrix expm"

if [ ! -f "$prefix/complete" ]; then
    if ! command -v micromamba >/dev/null; then
        echo "The newest R is installed with micromamba, which was not found." >&2
        exit 1
    fi
    rm -rf "$prefix"
    micromamba create --yes --prefix "$prefix" -c conda-forge 'r-base>=4.5' $(printf ' r-%s' $packages) >/dev/null
    # No build of msm is for so new an R. It loads all the same, and given its address micromamba does not object.
    msm=$(sh "$(dirname "$0")/conda_address.sh" r-msm)
    micromamba install --yes --no-deps --prefix "$prefix" "$msm" >/dev/null 2>&1 || echo "msm did not install."
    touch "$prefix/complete"
fi

# The libraries of another R must not be found.
unset R_HOME R_LIBS
export PATH="$prefix/bin:$PATH"
# rpy2 then needs no compiling against this R.
export RPY2_CFFI_MODE=ABI
# Python would load the system's C++ library first, which is too old for this R's packages.
if [ -f "$prefix/lib/libstdc++.so.6" ]; then
    export LD_PRELOAD="$prefix/lib/libstdc++.so.6"
fi
Rscript -e 'cat(R.version.string, "with survival", format(packageVersion("survival")), "\n")'
exec "$@"
