#!/bin/sh
# Prints the address of conda-forge's newest file that matches $1, such as r-copula=1.1_6. Fails if none does.
micromamba search -c conda-forge --json "$1" |
    python3 -c 'import json, sys; print(json.load(sys.stdin)["result"]["pkgs"][0]["url"])'
