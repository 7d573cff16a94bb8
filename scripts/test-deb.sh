#!/usr/bin/env bash
# Installs the .deb from target/dist with dpkg, reads its man pages, runs the README's examples, and removes it.
# It all happens on an overlay in a private mount namespace, which takes root.
set -euo pipefail
cd "$(dirname "$0")/.."
port=11989

# The script runs itself once more, inside the namespace and with a folder as its argument.
if [ $# = 0 ]; then
    work=$(mktemp -d)
    trap 'rmdir "$work"' EXIT
    timeout 120 unshare --mount scripts/test-deb.sh "$work"
    exit
fi

work=$1
root=$work/root
scripts/overlay.sh "$work"
inside() { chroot "$root" "$@"; }

cp target/dist/hashttl_*_amd64.deb "$root/hashttl.deb"
# Without --path-include, dpkg leaves out the man pages on a system that is set up to save space.
inside dpkg --install --path-include '*' /hashttl.deb >/dev/null
for program in hashttl-check hashttl-rdb; do
    inside man "$program" | grep "^ *$program "
done

install -T "$(realpath .tools/servers/redis-7.0/server)" "$root/usr/bin/redis-server"
mkdir "$root/try"
printf '%s\n' 'bind 127.0.0.1' "port $port" 'dir /try' "$(grep -m 1 '^loadmodule' README.md)" >"$root/try/redis.conf"
chroot "$root" redis-server /try/redis.conf >"$work/log" &
server=$!
trap 'kill $server' EXIT
until grep -q 'Ready to accept' "$work/log"; do
    kill -0 $server || { cat "$work/log" >&2 && exit 1; }
    sleep 0.05
done

scripts/readme-example.sh $port

# The README abridges the second example's last reply, and its deadline differs on each run. So only the words up to
# `deadline` are compared. xargs joins the lines and drops the quotes.
example=$(sed -n '/^> XGROUP CREATE/,/^```/p' README.md)
expected=$(sed -n 's/^\.\.\. \(.* deadline\) .*/\1/p' <<<"$example" | xargs)
sed -n 's/^> //p' <<<"$example" | redis-cli -p $port | xargs | grep -F "${expected:?}"

inside hashttl-check -p $port | grep '^SAFE'
redis-cli -p $port hsetex kept ex 900 fields 1 f v >/dev/null
redis-cli -p $port save >/dev/null
inside sh -c "cd /try && $(grep -o 'hashttl-rdb convert [^`]*' README.md)"
inside hashttl-rdb inspect --json --match kept /try/new.rdb | grep '"form":"native"'

inside dpkg --remove hashttl >/dev/null
[ ! -e "$root/usr/lib/hashttl" ]
echo "The installed .deb has both man pages, and runs the README's examples."
