#!/usr/bin/env bash
# releases.sh COMMIT...: builds the libraries of earlier releases from the git history, as target/releases/COMMIT.so.
set -euo pipefail
cd "$(dirname "$0")/.."
out=$PWD/target/releases
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
for commit in "$@"; do
    [ ! -f "$out/$commit.so" ] || continue
    mkdir "$work/$commit"
    git archive "$commit" | tar --extract --directory "$work/$commit"
    cargo build --release --locked --manifest-path "$work/$commit/Cargo.toml" --target-dir "$out/build"
    cp "$out/build/release/libhashttl.so" "$out/$commit.so"
done
