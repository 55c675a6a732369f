# Functions that install other programs for the tests. Source this at the top of the checkout.
# They need Debian, and root or sudo.
set -euo pipefail

peers=$PWD/target/peers
mkdir -p "$peers"

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo --preserve-env=DEBIAN_FRONTEND "$@"; fi
}

apt_get() {
    if [ -z "${lists_are_fresh:-}" ]; then
        as_root apt-get -qq update
        lists_are_fresh=yes
    fi
    DEBIAN_FRONTEND=noninteractive as_root apt-get -qq -o DPkg::Lock::Timeout=600 "$@"
}

install() {
    local package missing=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q ' installed' || missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] || apt_get install -y --no-install-recommends "${missing[@]}" >/dev/null
}

# For packages whose installation would start a service, or open this machine's own ports.
unpack() {
    local package
    for package in "$@"; do
        [ -e "$peers/.$package" ] && continue
        pushd "$peers" >/dev/null
        apt_get -o APT::Sandbox::User=root download "$package"
        dpkg-deb -x "$package"_*.deb .
        rm -f "$package"_*.deb
        touch ".$package"
        popd >/dev/null
    done
}

python() {
    local package
    install python3 python3-pip
    for package in "$@"; do
        [ -e "$peers/.python-$package" ] && continue
        python3 -m pip install --quiet --upgrade --target "$peers/python" "$package"
        touch "$peers/.python-$package"
    done
}

# A program gets a folder of its own, because pip replaces the bin folder at each installation.
python_program() {
    install python3 python3-pip
    [ -e "$peers/$1/.$2" ] && return
    python3 -m pip install --quiet --upgrade --target "$peers/$1" "$1==$2"
    touch "$peers/$1/.$2"
}

node() {
    local package
    command -v npm >/dev/null || install nodejs npm
    # npm removes the packages that this file does not list.
    [ -e "$peers/package.json" ] || echo '{}' >"$peers/package.json"
    for package in "$@"; do
        [ -e "$peers/.node-${package//\//-}" ] && continue
        npm install --silent --no-audit --no-fund --prefix "$peers" "$package"
        touch "$peers/.node-${package//\//-}"
    done
}

install_cargo_deb() {
    export PATH=$PATH:$peers/cargo-deb/bin
    command -v cargo-deb >/dev/null ||
        env -u CARGO_TARGET_DIR -u RUSTC cargo install --debug --locked --root "$peers/cargo-deb" cargo-deb
}
