#!/usr/bin/env bash
# Builds the library of the first release from the git history, into target/first-release.
set -euo pipefail
cd "$(dirname "$0")/.."
out=$PWD/target/first-release
[ ! -f "$out/release/libhashttl.so" ] || exit 0
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git archive adca3ec | tar --extract --directory "$work"
cargo build --release --locked --manifest-path "$work/Cargo.toml" --target-dir "$out"
