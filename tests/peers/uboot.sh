# U-Boot, on an emulated board.
install u-boot-qemu qemu-system-arm
