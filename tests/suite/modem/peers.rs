//! Real programs at the other end: chat, C-Kermit, telnet and ser2net.

use std::os::fd::OwnedFd;

use rustix::termios::tcgetattr;

use super::test_support::{Board, PASSWORD, PROMPT, board_on_modem, modems};
use crate::support::{Device, Folder, Process, ROOT, noise, until, unused_address};

fn shell(folder: &Folder, command_line: &str) -> Process {
    let mut command = folder.program("sh");
    command.args(["-c", command_line]);
    Process::start(command)
}

#[test]
#[ignore = "needs ppp and lrzsz"]
fn chat_dials_the_board_and_lrzsz_downloads() {
    let folder = Folder::new();
    folder.write("state/bbs/files/a.bin", noise(1, 50_000));
    let _modems = modems(&folder);
    let mut daemon = board_on_modem(&folder, "");
    let call = "PATH=$PATH:/usr/sbin; exec <two >two; \
                chat -t 100 ABORT BUSY '' ATZ OK ATDT1 CONNECT '\\c' Name: guest Command 'd a.bin' now. '\\c' && rz -q";
    shell(&folder, call).finish().ok();
    assert!(folder.read("a.bin") == noise(1, 50_000));
    daemon.await_log("guest logged in from 2");
}

#[test]
#[ignore = "needs ckermit"]
fn c_kermit_dials_the_board_moves_files_both_ways_and_hangs_up() {
    let folder = Folder::new();
    folder.write("state/bbs/files/down.bin", noise(1, 50_000));
    folder.write("up.bin", noise(2, 50_000));
    let _modems = modems(&folder);
    let mut daemon = board_on_modem(&folder, "");
    let steps = [
        "set modem type generic",
        "set carrier-watch off",
        "set modem hangup-method modem-command",
        "set line ./two",
        "set speed 115200",
        "set flow none",
        "set file type binary",
        "dial 1",
        "input 100 Name:",
        &format!("output ann\\13y\\13{PASSWORD}\\13{PASSWORD}\\13t kermit\\13d down.bin\\13"),
        "input 100 download now.",
        "receive",
        "output u\\13",
        "input 100 upload now.",
        "send up.bin",
        "hangup",
    ];
    let checked = steps.map(|step| format!("{step}\nif failure exit 1\n")).concat();
    folder.write("call.ksc", checked + "exit 0\n");
    shell(&folder, "exec kermit call.ksc -Y -B").finish().ok();
    assert!(folder.read("down.bin") == noise(1, 50_000));
    assert!(folder.read("state/bbs/files/up.bin") == noise(2, 50_000));
    daemon.await_log("ann left");
}

#[test]
#[ignore = "needs telnet"]
fn telnet_shows_each_key_once_and_no_password() {
    let folder = Folder::new();
    let board =
        Board::start(&folder, 1, "door = ['sh', '-c', 'echo in; read x; read y; echo $x+$y']");
    let mut screen = Device::new();
    let terminal = || OwnedFd::try_clone(&screen.slave).unwrap();
    let mut cooked = tcgetattr(terminal()).unwrap();
    cooked.local_modes |= rustix::termios::LocalModes::ECHO | rustix::termios::LocalModes::ICANON;
    rustix::termios::tcsetattr(terminal(), rustix::termios::OptionalActions::Now, &cooked).unwrap();
    let mut telnet = folder.program("sh");
    telnet.args(["-c", &format!("exec telnet {} >&0", board.address.replace(':', " "))]);
    telnet.stdin(terminal());
    let mut telnet = Process::start(telnet);
    screen.expect("Name: ");
    let mut answer = |keys: &str, shown: &str| {
        screen.send(keys);
        assert_eq!(
            screen.expect(shown).escape_ascii().to_string(),
            shown.as_bytes().escape_ascii().to_string()
        );
    };
    answer("anx\x7fn\r", "anx\x08 \x08n\r\nThere is no such account. Open one (y/n)? ");
    answer("y\r", "y\r\nChoose a password: ");
    answer("password\r", "********\r\nOnce more: ");
    screen.send("password\r");
    screen.expect(PROMPT);
    screen.send("x\r");
    screen.expect("in\r\n");
    screen.send("a\rb\r");
    screen.expect("a+b\r\n");
    screen.expect(PROMPT);
    screen.send("g\r");
    telnet.await_text("Connection closed by foreign host");
}

#[test]
#[ignore = "needs ser2net"]
fn through_ser2net_the_rate_changes_and_a_file_of_every_byte_value_passes() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let port = unused_address().port();
    let config = format!(
        "connection: &c\n  accepter: telnet(rfc2217),tcp,127.0.0.1,{port}\n  connector: serialdev,{},9600n81,local\n",
        device.path
    );
    folder.write("ser2net.yaml", config);
    let mut server = folder.program(format!("{ROOT}/target/peers/usr/sbin/ser2net"));
    server
        .args(["-d", "-u", "-c", "ser2net.yaml"])
        .env("DBUS_SYSTEM_BUS_ADDRESS", folder.path("none"));
    let _server = Process::start(server);

    let contents = [(0..=255).collect(), vec![0xff; 300], noise(1, 100_000)].concat();
    folder.write("all.bin", &contents);
    let script = "Send first\nExpect 120 go\nSetSerial baud=57600\nSend second\n\
                  XprSetup zmodem dir=back\nXprSend all.bin\nXprReceive";
    let remote = format!("rfc2217://127.0.0.1:{port}");
    let mut run =
        folder.spawn_script(script, &["--port", &remote, "--baud", "19200", "--port-wait", "120"]);
    let rate = |device: &Device| tcgetattr(&device.master).unwrap().output_speed();
    device.expect("first");
    assert_eq!(rate(&device), 19200);
    device.send("go");
    device.expect("second");
    assert_eq!(rate(&device), 57600);

    let mut lrzsz = folder.program("sh");
    lrzsz.args(["-c", "mkdir far && cd far && rz -q >&0 && sz -q all.bin >&0"]);
    lrzsz.stdin(device.master.try_clone().unwrap());
    let _lrzsz = Process::start(lrzsz);
    until("the transfers to end", || run.has_ended());
    run.finish().ok();
    assert!(folder.read("far/all.bin") == contents && folder.read("back/all.bin") == contents);
}
