#!/bin/bash
# Builds the Debian package, and prints its path. It needs `cargo install cargo-deb` and dpkg-dev.
# An argument names a Cargo profile other than release.
set -euo pipefail
cd "$(dirname "$0")/.."

profile=${1:-release}
built=${CARGO_TARGET_DIR:-target}/${profile/#dev/debug}
cargo build --locked --profile "$profile"

rm -rf "$built/share"
"$built/wpl" manual "$built/share/man"
gzip -9n "$built"/share/man/*.1
for shell in bash fish zsh; do
    "$built/wpl" completions "$shell" >"$built/share/wpl.$shell"
done

cargo deb --locked --no-build --profile "$profile"
