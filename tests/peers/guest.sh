# A Linux guest with a real UART driver and USB stack. Installed, the kernel would be this machine's.
install qemu-system-x86 cpio
unpack busybox-static
# shellcheck disable=SC2154 # tests/interop.sh sets $peers.
if ! compgen -G "$peers/boot/vmlinuz-*" >/dev/null; then
    apt_get update
    unpack "$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')"
fi
