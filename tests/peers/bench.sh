# The board of examples/bench. Installed, GRUB would come with tools for this machine's own disks.
install qemu-system-x86 u-boot-qemu socat
unpack grub-efi-amd64-bin
# pytest, an independent reader of JUnit reports, and MicroPython's own build for Node.js.
python_program pytest 9.2.0
python junitparser==5.0.3
node @micropython/micropython-webassembly-pyscript@1.27.0
# Our own Python package, installed as a user would install it.
# shellcheck disable=SC2154 # tests/interop.sh sets $peers.
python3 -m pip install --quiet --upgrade --target "$peers/wpl-client" clients/python/
