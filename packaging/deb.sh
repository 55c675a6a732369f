#!/bin/bash
# Builds the Debian package, and prints its path. It needs `cargo install cargo-deb` and dpkg-dev.
#
#     packaging/deb.sh [PROFILE [TARGET]]
#
# For another TARGET, the machine must be able to run its programs. tests/arm.sh arranges that.
set -euo pipefail
cd "$(dirname "$0")/.."

profile=${1:-release}
options=(--locked --profile "$profile" ${2:+--target "$2"})
built=${CARGO_TARGET_DIR:-target}/${2:+$2/}${profile/#dev/debug}
cargo build "${options[@]}"

rm -rf "$built/share"
"$built/wpl" manual "$built/share/man"
gzip -9n "$built"/share/man/*.1
for shell in bash fish zsh; do
    "$built/wpl" completions "$shell" >"$built/share/wpl.$shell"
done

cargo deb --no-build "${options[@]}"
