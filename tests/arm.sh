#!/bin/bash
# Cross-builds wpl for ARM boards, and runs it under qemu-user.
#
#     tests/arm.sh arm64|armhf [test [ARGUMENT]... | deb]
#
# `test` runs the demo and the tests, whose runner gets the arguments. `deb` builds the Debian
# package, runs the demo from it, and prints its path. Without either, it does both.
# It needs Debian 12 on amd64, Linux 6.7 or later, and root or sudo.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/installing.sh
. tests/installing.sh

usage() {
    echo "usage: tests/arm.sh arm64|armhf [test [ARGUMENT]... | deb]" >&2
    exit 2
}

architecture=${1:-}
case $architecture in
arm64) target=aarch64-unknown-linux-gnu gnu=aarch64-linux-gnu machine=aarch64 ;;
armhf) target=armv7-unknown-linux-gnueabihf gnu=arm-linux-gnueabihf machine=arm ;;
*) usage ;;
esac
tools=$PWD/target/arm/tools

# Unpacks packages with package lists of its own, which leaves the machine's own Rust, architectures
# and release alone. QEMU comes from Debian 13, because older ones lack the `termios2` calls.
unpack_tools() {
    [ -e "$tools/.$architecture" ] && return
    local mirror apt=$tools/apt
    mkdir -p "$apt/lists/partial"
    # shellcheck disable=SC2016 # These are apt's variables.
    apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) main' 'Origin: Debian' |
        sort -u >"$apt/sources.list"
    mirror=$(awk '$3 == "bookworm" { print $2; exit }' "$apt/sources.list")
    echo "deb [arch=amd64] $mirror trixie main" >>"$apt/sources.list"
    local options=(-qq -o "Dir::State::Lists=$apt/lists" -o "Dir::Etc::SourceList=$apt/sources.list"
        -o Dir::Etc::SourceParts=- -o "Dir::Cache=$apt" -o "APT::Architectures=amd64,$architecture"
        -o "APT::Sandbox::User=$(id -un)" -o APT::Default-Release=bookworm-security)
    apt-get "${options[@]}" update
    local library
    library=$(apt-cache "${options[@]:1}" depends libstd-rust-web-dev |
        awk '/Depends: libstd-rust-web-[0-9]/ && !found++ { print $2 }')
    (cd "$apt" && apt-get "${options[@]}" download qemu-user/trixie rustc-web "$library" \
        libstd-rust-web-dev "libstd-rust-web-dev:$architecture")
    for package in "$apt"/*.deb; do
        dpkg-deb -x "$package" "$tools"
        rm "$package"
    done
    touch "$tools/.$architecture"
}

# Runs a command in namespaces of its own, in which the kernel starts ARM programs with QEMU. The
# command is an ordinary user's there, because a test that runs as root needs a second user.
emulated() {
    # shellcheck disable=SC2016 # The inner shell expands these.
    QEMU_LD_PREFIX=/usr/$gnu unshare --map-root-user --mount bash -euc '
        mount -t binfmt_misc binfmt_misc /proc/sys/fs/binfmt_misc
        echo "$1" >/proc/sys/fs/binfmt_misc/register
        exec unshare --map-user=1000 --map-group=1000 "${@:2}"' - "$(binary_format)" "$@"
}

binary_format() {
    sed -n "s|/usr/libexec/qemu-binfmt/[^:]*:.*|$tools/usr/bin/qemu-$machine:F|p" \
        "$tools/usr/share/qemu/binfmt.d/qemu-$machine.conf"
}

# These tests send a break, and QEMU does not pass on that call.
unsupported=(
    line::transcripts::a_transcript_has_both_directions_stamped_and_escaped
    web::roles::each_role_may_make_its_own_requests_and_no_others
)

run_tests() {
    echo "QEMU cannot run ${unsupported[*]}"
    emulated cargo run --locked --target "$target" -- demo
    emulated cargo test --locked --target "$target" --tests --no-fail-fast -- \
        "${unsupported[@]/#/--skip=}" "$@"
}

make_package() {
    local package unpacked=$CARGO_TARGET_DIR/$target/unpacked
    install_cargo_deb
    package=$(emulated packaging/deb.sh release "$target" | tail -n 1)
    [ "$(dpkg-deb --field "$package" Architecture)" = "$architecture" ]
    rm -rf "$unpacked"
    dpkg-deb -x "$package" "$unpacked"
    emulated "$unpacked/usr/bin/wpl" demo
    echo "$package"
}

install "gcc-$gnu" "libc6-dev-$architecture-cross" libllvm22 dpkg-dev
unpack_tools

export CARGO_TARGET_DIR=$PWD/target/arm RUSTC=$tools/usr/bin/rustc
export LD_LIBRARY_PATH=$tools/usr/lib/x86_64-linux-gnu
export "CARGO_TARGET_$(tr a-z- A-Z_ <<<"$target")_LINKER=$gnu-gcc"
# Code that is not optimised at all is too slow under emulation for the tests' time limits.
export CARGO_PROFILE_DEV_OPT_LEVEL=1 CARGO_PROFILE_DEV_DEBUG=false CARGO_INCREMENTAL=0

case ${2:-} in
test) run_tests "${@:3}" ;;
deb) make_package ;;
'')
    run_tests
    make_package
    ;;
*) usage ;;
esac
