//! `wpl` and its `shell` library against a real Linux kernel, in an emulated machine.

mod adapter;
mod image;
mod machine;
mod uart;
mod usb_modem;

use self::machine::Guest;
use super::{run_on, shell};

/// All checks share one test, because booting is slow.
#[test]
#[ignore = "needs QEMU, a kernel and busybox"]
fn a_linux_guests_console_uart_and_usb_devices_all_work() {
    let mut guest = Guest::boot();
    the_console_takes_a_login_commands_and_files(&guest);
    kernel_messages_spoil_neither_output_nor_files(&guest);
    uart::check(&mut guest);
    adapter::check(&mut guest);
    usb_modem::check(&guest);
}

fn the_console_takes_a_login_commands_and_files(guest: &Guest) {
    let (folder, port) = (&guest.folder, guest.console());
    run_on(folder, port, "SubJump shell!login root wrong").fails(1, "was refused");
    run_on(folder, port, &format!("SubJump shell!login root {}", image::PASSWORD)).ok();
    assert_eq!(guest.sh("id -un"), "root");
    shell::commands_give_their_exact_output_and_status(folder, port);
    shell::files_go_both_ways(folder, port);
}

fn kernel_messages_spoil_neither_output_nor_files(guest: &Guest) {
    let script = r#"
        Set noisy 'printf "one "; echo "<0>oops" >/dev/kmsg; echo two'
        SubJump shell!check $(noisy)
        PrintLine $('oops' in RESULT)
        SetSerial filter=printk
        SubJump shell!check $(noisy)
        PrintLine $(RESULT)
        SubJump shell!check 'while :; do echo "<0>oops" >/dev/kmsg; usleep 50000; done &'
        SubJump shell!put out.bin noisy.bin
        SubJump shell!get noisy.bin noisy.bin
        SubJump shell!check 'kill $!; wait'"#;
    assert_eq!(run_on(&guest.folder, guest.console(), script).ok(), "TRUE\none two\n");
    assert!(guest.folder.read("noisy.bin") == guest.folder.read("out.bin"));
}
