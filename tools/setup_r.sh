#!/bin/sh
# Makes the R on the path usable from the virtual environment $1.
# A missing R is no error here: the tests fall back on recorded values and say so.
set -u
venv=$1
tools=$(dirname "$0")

if ! command -v Rscript >/dev/null; then
    echo "R was not found: checking against values recorded from R."
    exit 0
fi

# rpy2 3.6 calls R_getVar, which R has from 4.5 on. R 4.6 needs rpy2 3.6.7.
rpy2=$(Rscript -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else if (getRversion() < "4.6") "rpy2>=3.6" else "rpy2>=3.6.7")')
"$venv/bin/python" -m pip install --quiet "$rpy2" || echo "$rpy2 did not install: checking against values recorded from R."

sh "$tools/install_copula.sh" "$venv"
