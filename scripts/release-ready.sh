#!/usr/bin/env bash
# Checks what no test does: that this commit can be released as the version that it has. release-ready.sh [TAG]
set -euo pipefail
cd "$(dirname "$0")/.."
version=$(scripts/version.sh)

fail() {
    echo "release: $*" >&2
    exit 1
}

[ "${1:-v$version}" = "v$version" ] || fail "the tag is $1, and the version is $version"
[ -z "$(git status --porcelain)" ] || fail "there are changes that are not committed"
[ "$(grep -m 1 '^## ' CHANGELOG.md)" = "## $version" ] || fail "CHANGELOG.md does not begin with $version; run scripts/set-version.sh"
grep -qF "These runs are of version $version." docs/compatibility.md || fail "docs/compatibility.md is not about $version"
