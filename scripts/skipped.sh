#!/usr/bin/env bash
# Cargo starts every program through this script. Rust reports a test that had no host as passed, so the script
# rewrites that test's line and the totals to say that it was skipped.
set -euo pipefail

# Only a chosen server can leave a test without a host.
if [[ -z ${HASHTTL_SERVER:-} || $1 != */deps/servers-* ]]; then
    exec "$@"
fi

declare -A skipped=()
"$@" | while IFS= read -r line; do
    if [[ $line =~ SKIPPED\ on\ the\ chosen\ server:\ (.+)$ ]]; then
        name=${BASH_REMATCH[1]}
        skipped[$name]=yes
        # With one thread, the notice follows the test's name on its line, and "ok" comes on the next. Drop that one.
        if [[ $line == "test $name ... "* ]]; then read -r _; fi
        echo "test $name ... skipped, since it needs another server"
    elif [[ $line =~ ^test\ (.+)\ \.\.\.\ ok$ && -n ${skipped[${BASH_REMATCH[1]}]:-} ]]; then
        continue
    elif [[ ${#skipped[@]} != 0 && $line =~ ^(test\ result:\ [a-zA-Z]+\.)\ ([0-9]+)\ passed(.*)$ ]]; then
        echo "${BASH_REMATCH[1]} $((BASH_REMATCH[2] - ${#skipped[@]})) passed; ${#skipped[@]} skipped${BASH_REMATCH[3]}"
    else
        printf '%s\n' "$line"
    fi
done
