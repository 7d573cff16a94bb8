#!/usr/bin/env bash
# Runs a server with the module on loopback until it is stopped: run.sh LIBRARY [LOAD ARGUMENT...]
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
library=$1
shift

# Redis from 6.0.9 to 7.2, or Valkey before 9: the servers that lack field TTLs.
is_suitable() {
    [[ $("$1" --version 2>/dev/null) =~ v=([0-9]+)\.([0-9]+)\.([0-9]+) ]] || return 1
    local version=$((BASH_REMATCH[1] * 10000 + BASH_REMATCH[2] * 100 + BASH_REMATCH[3])) limit=70400
    [[ $1 != *valkey* ]] || limit=90000
    ((version >= 60009 && version < limit))
}

server=${SERVER:-}
for candidate in redis-server valkey-server "$root"/.tools/servers/{redis-7.0,valkey-8.1}/server; do
    if [ -z "$server" ] && is_suitable "$candidate"; then server=$candidate; fi
done
if [ -z "$server" ]; then
    name=redis-7.0
    "$root/scripts/setup.sh" $name || { name=valkey-8.1 && "$root/scripts/setup.sh" $name; }
    server=$root/.tools/servers/$name/server
fi
command -v "$server" >/dev/null || { echo "run: there is no server at '$server'" >&2 && exit 1; }
server=$(realpath --no-symlinks "$(command -v "$server")")

cli=redis-cli
if ! "$root/scripts/setup.sh" redis-cli; then
    "$root/scripts/setup.sh" valkey-8.1
    cli=$root/.tools/servers/valkey-8.1/cli
fi

port=${PORT:-6379}
data=$root/target/run
mkdir -p "$data"
cat <<MESSAGE

Starting $("$server" --version | cut -d' ' -f1-3) with hashttl on 127.0.0.1:$port. It saves nothing; Ctrl-C stops it.
If that port is taken, choose another: make run PORT=$((port + 1))
Connect from another terminal with:

    $cli -p $port

MESSAGE
exec "$server" --bind 127.0.0.1 --port "$port" --dir "$data" --save '' --loglevel warning --loadmodule "$library" "$@"
