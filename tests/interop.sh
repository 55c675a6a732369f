#!/bin/bash
# Installs the peers, then runs the tests that need them. With --peers it only installs.
# It needs Debian, and root or sudo. Other arguments go to the test runner.
set -euo pipefail
cd "$(dirname "$0")/.."

# shellcheck source=tests/installing.sh
. tests/installing.sh

for peer in tests/peers/*.sh; do
    # shellcheck source=/dev/null
    . "$peer"
done

[ "${1:-}" = --peers ] || cargo test --locked --lib --tests -- --ignored "$@"
