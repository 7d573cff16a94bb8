#!/usr/bin/env bash
# Unpacks Debian packages into a folder, and changes nothing on the machine:
#   debian.sh FOLDER ARCHITECTURE [--alone] PACKAGE...
# Their dependencies come too, unless --alone is given. NAME/bookworm-backports and NAME/trixie work.
set -euo pipefail
root=$1 architecture=$2
shift 2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work"/{lists/partial,archives/partial} "$root"

# The machine's own mirror, whichever that is.
# shellcheck disable=SC2016 # These are apt's placeholders.
mirror() { apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE)' | sed -n "s/ $1\$//p" | head -n 1; }
main=$(mirror bookworm) security=$(mirror bookworm-security)
[ -n "$main" ] || { echo "debian.sh: this takes Debian 12" >&2 && exit 1; }
source='deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]'
{
    echo "$source $main bookworm main"
    [ -z "$security" ] || echo "$source $security bookworm-security main"
    [[ $* != *-backports* ]] || echo "$source $main bookworm-backports main"
    [[ $* != */trixie* ]] || echo "$source $main trixie main"
} >"$work/sources.list"

apt=(apt-get -qq -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
    -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=/dev/null
    -o "Dir::State::Lists=$work/lists" -o Dir::State::status=/dev/null -o "Dir::Cache=$work"
    -o Debug::NoLocking=1 -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update
if [ "$1" = --alone ]; then
    (cd "$work/archives" && "${apt[@]}" download "${@:2}")
else
    "${apt[@]}" install --yes --download-only --no-install-recommends "$@"
fi
for package in "$work"/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
