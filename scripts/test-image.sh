#!/usr/bin/env bash
# Builds packaging/Dockerfile from target/dist, and runs the README's example and both programs in the image.
# It needs no container engine and no registry: Buildah makes the base from Debian's packages. It takes root.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
port=11988
running=

clean_up() {
    if [ -n "$running" ]; then
        redis-cli -p $port shutdown nosave >/dev/null 2>&1 || kill "$running" 2>/dev/null || true
        wait "$running" || true
    fi
    rm -rf "$work"
}
trap clean_up EXIT

images() { buildah --root "$work/storage" --runroot "$work/state" --storage-driver vfs "$@"; }

# Like the official images, the base gives arguments that start with a dash to the server.
make_base() {
    local extra=$work/extra container
    mkdir -p "$extra"/{etc,usr/local/bin,data}
    echo 'root:x:0:0:root:/root:/bin/sh' >"$extra/etc/passwd"
    ln -s /usr/bin/redis-check-rdb "$extra/usr/local/bin/redis-server"
    cat >"$extra/usr/local/bin/entry" <<'ENTRY'
#!/bin/sh
case $1 in -*) set -- redis-server "$@" ;; esac
exec "$@"
ENTRY
    chmod +x "$extra/usr/local/bin/entry"
    container=$(images from --pull-never scratch)
    images add --quiet "$container" .tools/image-base / >/dev/null
    images add --quiet "$container" "$extra" / >/dev/null
    images config --entrypoint '["entry"]' --workingdir /data --env PATH=/usr/local/bin:/usr/bin:/bin "$container"
    images commit --quiet "$container" localhost/base >/dev/null
}

make_base
images build --quiet --pull-never --isolation chroot --build-arg BASE=localhost/base \
    --file packaging/Dockerfile --tag localhost/hashttl target/dist >/dev/null
container=$(images from --pull-never localhost/hashttl)
inside() { images run --isolation chroot "$container" -- "$@"; }

# The image's own entry point and command. The container shares this machine's network, so it is kept to loopback.
format='{{range .OCIv1.Config.Entrypoint}}{{.}} {{end}}{{range .OCIv1.Config.Cmd}}{{.}} {{end}}'
read -ra command <<<"$(images inspect --type image --format "$format" localhost/hashttl)"
inside "${command[@]}" --bind 127.0.0.1 --port $port >"$work/log" 2>&1 &
running=$!
for _ in {1..200}; do
    if grep -q 'Ready to accept' "$work/log"; then break; fi
    sleep 0.1
done
grep -q 'Ready to accept' "$work/log" || { cat "$work/log" >&2 && exit 1; }

scripts/readme-example.sh $port

inside redis-cli -p $port hsetex kept ex 900 fields 1 f v >/dev/null
inside hashttl-check -p $port | grep '^SAFE'
inside redis-cli -p $port save >/dev/null
inside hashttl-rdb convert --to redis-6.2 --drop field-ttls dump.rdb plain.rdb
inside redis-check-rdb plain.rdb | grep '2 keys read'
echo "The image runs the README's example and both programs."
