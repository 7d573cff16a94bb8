#!/usr/bin/env bash
# Follows the README on Debian's redis-server and valkey-server: `make install`, the `loadmodule`
# line in the package's own configuration, and a start under the NoExecPaths of its systemd unit.
# It all happens on an overlay in a private mount namespace, which takes root.
set -euo pipefail
cd "$(dirname "$0")/.."
packages=$PWD/.tools/debian-services
port=11987

# start NAME LOADMODULE-LINE [FURTHER EXECPATH]: prints what the server says to a field TTL.
start() {
    local name=$1 unit=$packages/lib/systemd/system/$1-server.service path
    scripts/overlay.sh "$work"
    local root=$work/root
    make --silent install-files DESTDIR="$root"
    make --silent install-files DESTDIR="$root" PREFIX=/usr/local
    mkdir -p "$root"/{etc,run,var/lib,var/log}/"$name"
    install -T "$(realpath "$([ "$name" = redis ] && echo .tools/servers/redis-7.0/server || echo "$packages/usr/bin/valkey-check-rdb")")" \
        "$root/usr/bin/$name-server"
    { cat "$packages/etc/$name/$name.conf" && printf '%s\n' "port $port" "$2"; } >"$root/etc/$name/$name.conf"

    grep -qx 'NoExecPaths=/' "$unit"
    for path in $(sed -n 's/^ExecPaths=//p' "$unit") ${3:-}; do
        mount --bind "$root$(realpath -m "$path")" "$root$(realpath -m "$path")"
    done
    mount -o remount,bind,noexec "$root"
    # shellcheck disable=SC2046 # ExecStart is a list of words.
    chroot "$root" $(sed -n 's/^ExecStart=//p' "$unit") &
    local server=$!
    until redis-cli -p $port ping >/dev/null 2>&1 || ! kill -0 $server 2>/dev/null; do sleep 0.05; done
    if kill -0 $server 2>/dev/null; then
        redis-cli -p $port hsetex h ex 9 fields 1 f v
        redis-cli -p $port module load /usr/lib/hashttl/libhashttl.so | grep -o 'enable-module-command' | uniq
        kill $server
    else
        grep -o 'failed to map segment' "$root/var/log/$name/$name-server.log"
    fi
    wait $server || true
}

if [ $# -gt 0 ]; then
    start "$@"
    exit
fi

work=$(mktemp -d)
export work
trap 'rmdir "$work"' EXIT
expect() {
    local found
    found=$(timeout 60 unshare --mount "$0" "${@:2}" | xargs)
    echo "$2, $3${4:+, with ExecPaths=$4}: $found"
    [ "$found" = "$1" ]
}
for name in redis valkey; do
    expect '1 enable-module-command' $name "$(grep -m 1 '^loadmodule' README.md)"
    expect 'failed to map segment' $name 'loadmodule /usr/local/lib/hashttl/libhashttl.so'
    expect '1 enable-module-command' $name 'loadmodule /usr/local/lib/hashttl/libhashttl.so' /usr/local/lib/hashttl
done
