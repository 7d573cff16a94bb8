#!/usr/bin/env bash
# Prints the version that Cargo.toml has.
set -euo pipefail
sed -n '/^version = "/ { s/.*"\(.*\)"/\1/p; q }' "$(dirname "$0")/../Cargo.toml"
