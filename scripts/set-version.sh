#!/usr/bin/env bash
# Gives the workspace, the examples and the manual another version: set-version.sh 1.2.3
set -euo pipefail
cd "$(dirname "$0")/.."

new=${1:-}
if [[ ! $new =~ ^[0-9]+\.[0-9]+\.[0-9]+$ ]]; then
    echo "set-version: give a version such as 1.2.3" >&2
    exit 2
fi
old=$(scripts/version.sh)
old=${old//./\\.}

sed -i -E "/^(version|hashttl-[a-z]+) = / s/\"$old\"/\"$new\"/" Cargo.toml
sed -i "s/hashttl:$old/hashttl:$new/" docs/containers.md examples/containers/* packaging/Dockerfile
sed -i "/^127\.0\.0\.1:/ s/ $old / $new /" docs/check.md
sed -i "s/^## Unreleased\$/## $new/" CHANGELOG.md
cargo update --quiet --workspace
cargo metadata --format-version 1 --manifest-path fuzz/Cargo.toml >/dev/null
