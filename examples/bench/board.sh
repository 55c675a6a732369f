#!/bin/sh
# An emulated board with U-Boot, and GRUB on its disk. `console` runs it on standard input and
# output, and `on` and `off` stand in for its power switch.
# It needs Debian's qemu-system-x86, u-boot-qemu, grub-efi-amd64-bin and socat.
set -eu

monitor() {
    printf '%s\n' "$@" | socat -t 30 - UNIX-CONNECT:monitor.sock,retry=300,interval=0.1
}

case $1 in
console)
    stty raw -echo -onlcr
    ln -sf "${GRUB_ROOT:-}/usr/lib/grub/x86_64-efi/monolithic/grubx64.efi" disk/EFI/debian/
    exec qemu-system-x86_64 -m 256 -bios /usr/lib/u-boot/qemu-x86_64/u-boot.rom -S \
        -drive file=fat:disk,format=raw,if=virtio,readonly=on \
        -nodefaults -nic none -display none -monitor unix:monitor.sock,server=on,wait=off \
        -chardev stdio,id=console,signal=off -serial chardev:console
    ;;
on) monitor cont ;;
off) monitor stop system_reset ;;
esac
