#!/bin/bash
# Installs wpl in each of three ways into a temporary folder, and runs `wpl demo` from there.
# All three share the checkout's debug build of the dependencies. It needs Debian, git and dpkg-dev.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/installing.sh
. tests/installing.sh
checkout=$PWD
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$checkout/target}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# A repository of the files as they are now, without those that git ignores.
snapshot() {
    mkdir "$work/source"
    tar -C "$checkout" --exclude=./.git --exclude=target -c . | tar -C "$work/source" -x
    git -C "$work/source" init -q
    git -C "$work/source" add -A
    git -C "$work/source" -c user.name=test -c user.email=test@localhost commit -qm snapshot
}

from_git() {
    cargo install --debug --locked --root "$work/git" --git "file://$work/source" wpl
}

from_crate() {
    (cd "$work/source" && cargo package --locked --no-verify --target-dir "$work/packaged")
    mkdir "$work/unpacked"
    tar -C "$work/unpacked" --strip-components=1 -xzf "$work"/packaged/package/wpl-*.crate
    cargo install --debug --locked --root "$work/crate" --path "$work/unpacked"
}

# The package is unpacked, not installed, and its script runs against that folder.
from_deb() {
    local package file
    install_cargo_deb
    package=$("$work/source/packaging/deb.sh" dev | tail -n 1)
    dpkg-deb --raw-extract "$package" "$work/deb"
    for file in etc/wpl/wpl.toml usr/lib/systemd/{system,user}/wpl.service \
        usr/share/man/man1/wpl{,-daemon}.1.gz usr/share/bash-completion/completions/wpl \
        usr/share/zsh/vendor-completions/_wpl usr/share/fish/vendor_completions.d/wpl.fish \
        usr/share/doc/wpl/{copyright,docs/guides/operating.md,examples/70-wpl.rules}; do
        test -s "$work/deb/$file" || { echo "the package lacks $file" >&2; return 1; }
    done
    grep -qx /etc/wpl/wpl.toml "$work/deb/DEBIAN/conffiles"
    "$work/deb/usr/bin/wpl" check --strict --config "$work/deb/etc/wpl/wpl.toml"
    DPKG_ROOT=$work/deb "$work/deb/DEBIAN/postinst" configure
    grep -q '^dialout:.*:wpl$' "$work/deb/etc/group"
}

snapshot
from_git
from_crate
from_deb

# With the sources gone, no binary can lean on them.
rm -rf "$work/source" "$work/unpacked"
mkdir "$work/elsewhere"
cd "$work/elsewhere"
for wpl in "$work"/{git,crate,deb/usr}/bin/wpl; do
    "$wpl" demo
done
echo "wpl demo runs after all three installations"
