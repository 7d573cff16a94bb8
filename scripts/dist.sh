#!/usr/bin/env bash
# Packs the built library into target/dist: a tarball and a .deb, each with its checksum.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

field() { sed -n "s/^$1 = \"\(.*\)\"$/\1/p" Cargo.toml | head -n 1; }
version=$(field version)
glibc=$(objdump -T target/release/libhashttl.so | grep -o 'GLIBC_[0-9.]*' | cut -d_ -f2 | sort -V | tail -n 1)
out=$PWD/target/dist
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rm -rf "$out"
mkdir -p "$out"

name=hashttl-$version-linux-$(uname -m)
make --silent install DESTDIR="$work" LIBDIR="/$name" DOCDIR="/$name"
tar --create --gzip --owner=0 --group=0 --file "$out/$name.tar.gz" --directory "$work" "$name"

make --silent install DESTDIR="$work/deb" PREFIX=/usr
mv "$work/deb/usr/share/doc/hashttl/"{LICENSE,copyright}
mkdir "$work/deb/DEBIAN"
cat >"$work/deb/DEBIAN/control" <<CONTROL
Package: hashttl
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: The hashttl authors
Section: database
Priority: optional
Depends: libc6 (>= $glibc), libgcc-s1
Enhances: redis-server, valkey-server
Description: hash-field TTLs for older Redis and Valkey servers
 $(field description).
 Add "loadmodule /usr/lib/hashttl/libhashttl.so" to the server's configuration.
CONTROL
dpkg-deb --root-owner-group --build "$work/deb" "$out" >/dev/null

cd "$out"
for file in *; do sha256sum "$file" | tee "$file.sha256"; done
echo "These need glibc $glibc or later."
