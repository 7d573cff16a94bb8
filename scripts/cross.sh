#!/usr/bin/env bash
# Builds the library for another platform, with Zig as its linker: cross.sh TARGET [GLIBC]
# It exits with 3 if Rust's standard library for the target cannot be had.
set -euo pipefail
cd "$(dirname "$0")/.."
target=$1
export PATH=$PWD/.tools/packaging/bin:$PATH
flags=(--remap-path-prefix "$PWD=." --remap-path-prefix "${CARGO_HOME:-$HOME/.cargo}=cargo")
[[ $target != *musl ]] || flags+=(-C target-feature=-crt-static)

if [ ! -d "$(rustc --print target-libdir --target "$target")" ] && ! rustup target add "$target" >&2; then
    [ "$target" = aarch64-unknown-linux-gnu ] || exit 3
    scripts/setup.sh debian-rust
    debian=$PWD/.tools/debian-rust/usr
    export RUSTC=$debian/bin/rustc LD_LIBRARY_PATH=$debian/lib/x86_64-linux-gnu
    flags+=(--sysroot "$debian")
fi

# Zig names its headers by relative paths if they are below the current folder, and bindgen runs
# in another.
mkdir -p target/cross
cd target/cross
CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${flags[*]}") \
    cargo zigbuild --release --locked --features hashttl-check/vendored-openssl \
    --target-dir "$PWD" --target "$target${2:+.$2}"
