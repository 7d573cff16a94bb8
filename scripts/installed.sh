#!/usr/bin/env bash
# Functions that find a server and a client on this machine. setup.sh and run.sh read this file.

# as_server PROGRAM ARGUMENT...: the name that a program is run under decides what it does, and Debian's
# -tools packages have the server only under that of its RDB checker.
as_server() { exec -a server "$@"; }

# server_kind PROGRAM: prints `older` if it lacks field TTLs, and `newer` if it has them. It fails for anything
# that cannot load the module.
server_kind() {
    local text
    text=$(as_server "$1" --version 2>/dev/null) || return 1
    [[ $text =~ v=([0-9]+)\.([0-9]+)\.([0-9]+) ]] || return 1
    local version=$((BASH_REMATCH[1] * 10000 + BASH_REMATCH[2] * 100 + BASH_REMATCH[3])) first_newer=70400
    [[ $text == Redis* ]] || first_newer=90000
    ((version >= 60009)) || return 1
    if ((version < first_newer)); then echo older; else echo newer; fi
}

# Prints the path of a server, if possible of one that lacks field TTLs.
find_server() {
    local kind name
    for kind in older newer; do
        for name in redis-server valkey-server redis-check-rdb valkey-check-rdb; do
            if [ "$(server_kind "$name")" = $kind ]; then
                command -v "$name"
                return 0
            fi
        done
    done
    return 1
}

find_client() {
    local name
    for name in redis-cli valkey-cli; do
        if command -v "$name" >/dev/null; then
            echo "$name"
            return 0
        fi
    done
    return 1
}
