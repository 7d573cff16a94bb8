#!/usr/bin/env bash
# Runs a `cargo test`, and reports each test that had no host as skipped, where the runner says that it has passed.
set -euo pipefail

declare -A skipped=()
count=0
"$@" | while IFS= read -r line; do
    if [[ $line =~ SKIPPED\ on\ the\ chosen\ server:\ (.+)$ ]]; then
        skipped[${BASH_REMATCH[1]}]=yes
    elif [[ $line =~ ^test\ (.+)\ \.\.\.\ ok$ && -n ${skipped[${BASH_REMATCH[1]}]:-} ]]; then
        echo "test ${BASH_REMATCH[1]} ... skipped, since it needs another server"
        count=$((count + 1))
    elif [[ $count != 0 && $line =~ ^(test\ result:\ [a-zA-Z]+\.)\ ([0-9]+)\ passed(.*)$ ]]; then
        echo "${BASH_REMATCH[1]} $((BASH_REMATCH[2] - count)) passed; $count skipped${BASH_REMATCH[3]}"
        count=0
    else
        printf '%s\n' "$line"
    fi
done
