#!/usr/bin/env bash
# Types the README's first example into the server on a port of loopback, and compares the replies: readme-example.sh PORT
set -euo pipefail
cd "$(dirname "$0")/.."

example=$(sed -n '/^> HSET session:1/,/^```/p' README.md | sed '$d')
expected=$(grep -v '^> ' <<<"$example")
found=$(sed -n 's/^> //p' <<<"$example" | while read -r line; do
    [[ $line != *'(two seconds later)' ]] || sleep 2
    redis-cli -p "$1" --no-raw <<<"${line%%  *}"
done)
diff <(echo "$expected") <(echo "$found")
