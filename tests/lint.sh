#!/bin/bash
# Lints the code that is not Rust, and checks the types of the Python package and of the web page.
# It first installs the linters, with the peers.
set -euo pipefail
cd "$(dirname "$0")/.."

tests/interop.sh --peers
peers=$PWD/target/peers

"$peers/ruff/bin/ruff" check --no-cache .
"$peers/ruff/bin/ruff" format --no-cache --check .
PYTHONPATH=$peers/mypy:$peers/pytest python3 -m mypy --cache-dir "$peers/mypy-cache" \
    --config-file clients/python/pyproject.toml clients/python/src
PATH=$peers/node_modules/.bin:$PATH
NODE_PATH=$peers/node_modules eslint --config tests/eslint.config.js tests src/web/page
tsc --project src/web/page
prettier --print-width 100 --check src/web/page
shellcheck --shell=bash tests/*.sh tests/peers/*.sh
shellcheck examples/bench/board.sh
