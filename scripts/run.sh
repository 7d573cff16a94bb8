#!/usr/bin/env bash
# Runs a server with the module on loopback until it is stopped: run.sh LIBRARY [LOAD ARGUMENT...]
# `setup.sh run` has seen to it that there is a server and a client.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/installed.sh
. "$root/scripts/installed.sh"
library=$1
shift

server=${SERVER:-$(find_server)}
if ! kind=$(server_kind "$server"); then
    echo "run: '$server' is no server of Redis 6.0.9 or later, or of Valkey" >&2
    exit 1
fi
port=${PORT:-6379}
data=$root/target/run
mkdir -p "$data"

echo
echo "Starting $(as_server "$server" --version | cut -d' ' -f1-3) with hashttl on 127.0.0.1:$port. It saves nothing; Ctrl-C stops it."
[ "$kind" = older ] || echo "This server has field TTLs of its own, so the module adds only the expiry streams."
cat <<MESSAGE
If that port is taken, choose another: make run PORT=$((port + 1))
Connect from another terminal with:

    $(find_client) -p $port

MESSAGE
as_server "$server" --bind 127.0.0.1 --port "$port" --dir "$data" --save '' --loglevel warning --loadmodule "$library" "$@"
