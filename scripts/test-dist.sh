#!/usr/bin/env bash
# Takes the libraries out of the packages in target/dist, and runs real tests with them.
# MUSL_SERVER= names a server that is linked with musl, of which Debian has no package.
set -euo pipefail
cd "$(dirname "$0")/.."
dist=$PWD/target/dist
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
(cd "$dist" && sha256sum --quiet --check ./*.sha256)

# The library keeps its packaged name and mode, since a server loads only an executable file.
untar() {
    mkdir "$work/$1"
    tar --extract --file "$dist"/hashttl-*-linux-"$1".tar.gz --directory "$work/$1" --strip-components 1
}

for machine in x86_64:amd64 aarch64:arm64; do
    platform=${machine%:*}
    untar "$platform"
    library=$work/$platform/libhashttl.so
    dpkg-deb --fsys-tarfile "$dist"/*_"${machine#*:}".deb |
        tar --extract --to-stdout ./usr/lib/hashttl/libhashttl.so | cmp - "$library"
    bsdtar --extract --to-stdout --file "$dist"/*."$platform".rpm '*/libhashttl.so' | cmp - "$library"
    for program in hashttl-check hashttl-rdb; do
        dpkg-deb --fsys-tarfile "$dist"/*_"${machine#*:}".deb |
            tar --extract --to-stdout ./usr/bin/$program | cmp - "$work/$platform/$program"
        bsdtar --extract --to-stdout --file "$dist"/*."$platform".rpm "*/bin/$program" | cmp - "$work/$platform/$program"
    done
    newest=$(readelf --version-info "$library" "$work/$platform"/hashttl-* | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -n 1)
    echo "The three packages for $platform hold the same library and programs, which need $newest."
    printf '%s\n' "$newest" GLIBC_2.17 | sort -V --check=quiet
done

# The tests follow the links in the tarball's documents, so the .deb must have the same ones.
dpkg-deb --extract "$dist"/*_amd64.deb "$work/deb"
diff --recursive --exclude=copyright --exclude=share --exclude='*hashttl*.so' --exclude='hashttl-*' "$work/deb/usr/share/doc/hashttl" "$work/x86_64"
diff --recursive "$work/deb/usr/share/man" "$work/x86_64/share/man"
scripts/test-deb.sh
scripts/test-image.sh

# tests PLATFORM SERVER ARGUMENT...
tests() { HASHTTL_LIBRARY=$work/$1/libhashttl.so HASHTTL_SERVER=$2 cargo test --locked --workspace --test servers -- --skip newer_servers:: "${@:3}"; }

# The tests of `make install` need the writer of the man pages beside the programs, and no package has it.
ln -s "$PWD/target/release/hashttl-manuals" "$work/x86_64"
export HASHTTL_CHECKER=$work/x86_64/hashttl-check
tests x86_64 ''
tests x86_64 '' --ignored monitoring:: mounts::
scripts/test-service.sh

# These use no other server with the module than the one that is named.
portable=(acl:: acl_sync:: commands:: conversion:: dialects:: expiry:: persistence:: plain_hashes:: replication:: sort::)
cat >"$work/arm64-server" <<WRAPPER
#!/bin/sh
root='$PWD/.tools/arm64'
[ "\$1" = --version ] || set -- "\$@" --ignore-warnings ARM64-COW-BUG
exec qemu-aarch64 -0 redis-server -L "\$root" "\$root/usr/bin/redis-check-rdb" "\$@"
WRAPPER
chmod +x "$work/arm64-server"
# Some tests load a second module, which must be built for the server's processor too.
.tools/packaging/bin/python-zig cc -target aarch64-linux-gnu -shared -fPIC -O2 tests/fixtures/neighbour.c -o "$work/neighbour.so"
HASHTTL_NEIGHBOUR=$work/neighbour.so tests aarch64 "$work/arm64-server" "${portable[@]}"

if [ -n "${MUSL_SERVER:-}" ]; then
    untar x86_64-musl
    tests x86_64-musl "$MUSL_SERVER" "${portable[@]}" differential::
fi
