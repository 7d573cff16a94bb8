#!/usr/bin/env bash
# Builds the packages into target/dist, each with its checksum.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

version=$(scripts/version.sh)
root=$PWD out=$PWD/target/dist
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rm -rf "$out"
mkdir -p "$out"

# tarball PLATFORM TARGET: leaves its files in $work/$name too.
tarball() {
    name=hashttl-$version-linux-$1
    make --silent install-files LIBRARY="target/cross/$2/release/libhashttl.so" \
        DESTDIR="$work" LIBDIR="/$name" BINDIR="/$name" DOCDIR="/$name" \
        SHAREDIR="/$name/share" MANUALS=target/release/hashttl-manuals
    tar --create --gzip --owner=0 --group=0 --file "$out/$name.tar.gz" --directory "$work" "$name"
}

for machine in x86_64:amd64 aarch64:arm64; do
    target=${machine%:*}-unknown-linux-gnu
    scripts/cross.sh "$target" 2.17
    tarball "${machine%:*}" "$target"
    for packager in deb rpm; do
        (cd "$work/$name" && VERSION=$version ARCH=${machine#*:} "$root/.tools/packaging/bin/nfpm" package \
            --config "$root/packaging/nfpm.yaml" --packager $packager --target "$out" >/dev/null)
    done
done

status=0
scripts/cross.sh x86_64-unknown-linux-musl || status=$?
case $status in
0) tarball x86_64-musl x86_64-unknown-linux-musl ;;
3) echo "dist: rustup could not add the musl target, so there is no tarball for Alpine" >&2 ;;
*) exit $status ;;
esac

cd "$out"
for file in *; do sha256sum "$file" | tee "$file.sha256"; done
