//! `Bridge`, and the bundled gateway that is built on it.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use super::test_support::{Caller, accept, answerer_on_modem, modems, silent_port, tcp, terminal};
use crate::support::{Daemon, Device, Folder, Process, ROOT, noise, until, unused_address};

fn server() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").unwrap()
}

/// The gateway on modem 1, as the slave `G`.
fn gateway_on_modem(folder: &Folder, vars: &str) -> Daemon {
    answerer_on_modem(folder, "G", "gateway!answer", vars)
}

fn dial(folder: &Folder, settings: &str) -> Caller {
    let mut caller = terminal(folder, "two");
    caller.answer(&format!("AT{settings}DT1"), "CONNECT");
    caller.expect("\r\n");
    caller
}

fn read_to_end(mut device: Device) -> Vec<u8> {
    let mut rest = Vec::new();
    device.master.read_to_end(&mut rest).unwrap();
    rest
}

#[test]
fn every_byte_crosses_both_ways_and_the_script_goes_on_after_the_servers_last_one() {
    let (folder, mut caller, server) = (Folder::new(), Device::new(), server());
    let script = format!("SetSerial flow=xonxoff\nBridge {}\nSend '|after|'", tcp(&server));
    let mut run = folder.spawn_script(script, &["--port", &caller.path]);
    let mut board = accept(&server);
    let all = [&Vec::from_iter(0..=255)[..], b"\r\n\r\0+++\r\nNO CARRIER\r\n"].concat();
    caller.send(&all);
    assert_eq!(board.expect(&all), all);

    // This is more than the line's buffer holds.
    let output = noise(1, 3_000_000);
    let expected = [&output[..], b"|after|"].concat();
    std::thread::spawn(move || board.send(output));
    let mut seen = vec![0; expected.len()];
    caller.master.read_exact(&mut seen).unwrap();
    assert!(seen == expected);
    run.finish().ok();
}

#[test]
fn a_caller_who_keeps_typing_still_gets_the_last_output_of_a_server_that_has_closed() {
    let (folder, mut caller, server) = (Folder::new(), Device::new(), server());
    let script = format!("Bridge {}\nSend '|after|'", tcp(&server));
    let mut run = folder.spawn_script(script, &["--port", &caller.path]);
    accept(&server).send(noise(1, 60_000));
    let mut seen = vec![0; 60_000];
    for piece in seen.chunks_mut(1000) {
        caller.master.read_exact(piece).unwrap();
        caller.send("k");
    }
    assert!(seen == noise(1, 60_000));
    assert_eq!(caller.expect("|after|"), b"|after|");
    run.finish().ok();
}

#[test]
fn a_serial_device_or_an_open_line_can_be_the_other_side_until_it_is_idle() {
    let (folder, mut caller, mut device) = (Folder::new(), Device::new(), Device::new());
    let script = format!(
        "Open {0} as=far\nTry Bridge far idle=1\nUse far\nSend \"|$(ERROR)|\"\nClose\n\
         Use main\nBridge {0}\nSend gone",
        device.path
    );
    caller.send("one");
    let mut run = folder.spawn_script(script, &["--port", &caller.path]);
    device.expect("|no data crossed the bridge for 1s|");
    caller.send("two");
    device.expect("two");
    device.send("three");
    caller.expect("three");
    drop(device);
    caller.expect("gone");
    run.finish().ok();
}

#[test]
fn a_bridge_that_cannot_be_made_says_why() {
    let (folder, caller, down) = (Folder::new(), Device::new(), silent_port());
    let run = |script: &str| folder.run_script(script, &["--port", &caller.path]);
    run(&format!("Bridge {}", tcp(&down))).fails(7, "Connection refused");
    run("Bridge ./missing").fails(4, "missing");
    run("Bridge main").fails(2, "cannot be bridged to itself");
    run("Bridge x terminal=$(repeat('x', 41))").fails(2, "up to 40 characters");
    folder.wpl(&["run", "gateway!answer", "--port", "sim:1"]).fails(2, "set `target`");
}

#[test]
fn two_lines_reach_one_configured_board_at_once_and_a_callers_last_input_arrives() {
    let (folder, server) = (Folder::new(), server());
    let slave = "start = 'gateway!answer'\nport = 'net'\nvars = { target = 'board', raw = true }";
    let config = format!(
        "[ports.net]\ndevice = 'listen://127.0.0.1:0'\n[ports.board]\ndevice = '{}'\n\
         [slaves.A]\n{slave}\n[slaves.B]\n{slave}",
        tcp(&server)
    );
    let daemon = Daemon::start(&folder, &config);
    let call =
        || (TcpStream::connect(daemon.process.listening_address()).unwrap(), accept(&server));
    for (seed, (mut caller, board)) in [(1, call()), (2, call())] {
        std::thread::spawn(move || caller.write_all(&noise(seed, 200_000)).unwrap());
        assert!(read_to_end(board) == noise(seed, 200_000));
    }
}

#[test]
fn the_modems_escape_and_its_no_carrier_stay_out_of_the_call() {
    let (folder, server) = (Folder::new(), server());
    let _modems = modems(&folder);
    let daemon = gateway_on_modem(&folder, &format!("target = '{}'", tcp(&server)));
    let mut caller = dial(&folder, "S2=33S12=0");
    let mut board = accept(&server);
    board.send("+++");
    caller.expect("+++\0");
    caller.send("bye\r");
    board.expect("bye\r");
    caller.send("!!!");
    caller.expect("\r\nOK\r\n");
    caller.answer("ATH", "\r\nOK\r\n");
    assert_eq!(read_to_end(board).escape_ascii().to_string(), "!!!");
    daemon.await_command("G", "WaitRing");
    assert!(!daemon.log().contains("ERROR"), "{}", daemon.log());
}

#[test]
fn a_board_is_held_back_early_for_a_slow_modem_caller() {
    let (folder, server) = (Folder::new(), server());
    let _modems = modems(&folder);
    let _daemon = gateway_on_modem(&folder, &format!("target = '{}'", tcp(&server)));
    let mut caller = dial(&folder, "S100=2400");
    let mut board = accept(&server);
    rustix::io::ioctl_fionbio(&board.master, true).unwrap();
    let mut taken = 0;
    for _ in 0..10 {
        taken += std::iter::from_fn(|| board.master.write(&[b'x'; 1024]).ok()).sum::<usize>();
        caller.expect([b'x'; 24]);
    }
    // With the usual TCP buffers, it is several megabytes.
    assert!(taken < 1_500_000, "{taken}");
}

#[test]
fn a_slave_that_may_not_open_ports_cannot_bridge_to_one() {
    let (folder, caller, server) = (Folder::new(), Device::new(), server());
    let config = format!(
        "[slaves.G]\nstart = 'gateway!session'\nport = '{}'\ndeny = ['Open']\nvars.target = '{}'",
        caller.path,
        tcp(&server)
    );
    Daemon::start(&folder, &config).await_log("Open is disabled");
}

#[test]
fn a_caller_is_told_that_the_board_is_down_and_the_next_one_gets_through() {
    let (folder, server) = (Folder::new(), silent_port());
    let _modems = modems(&folder);
    let mut daemon = gateway_on_modem(&folder, &format!("target = '{}'", tcp(&server)));
    let mut caller = dial(&folder, "");
    caller.expect("The board cannot be reached");
    caller.expect("NO CARRIER");
    daemon.await_log("Connection refused");
    daemon.await_command("G", "WaitRing");
    drop(caller);
    rustix::net::listen(&server, 8).unwrap();
    let mut caller = dial(&folder, "");
    accept(&server).send("Come again.");
    caller.expect("Come again.");
    caller.expect("NO CARRIER");
}

#[test]
fn a_telnet_board_learns_the_caller_and_the_rate_only_if_the_sysop_says_so() {
    const TYPE: &[u8] = b"\xff\xfa\x18\x00SEXPOTS\xff\xf0";
    const SPEED: &[u8] = b"\xff\xfa\x20\x009600,9600\xff\xf0";
    const REFUSALS: &[u8] = b"\xff\xfc\x18\xff\xfc\x20\xff\xfc\x17";
    for passes in [true, false] {
        let (folder, server) = (Folder::new(), server());
        let _modems = modems(&folder);
        let target = tcp(&server).replace("tcp", "telnet");
        let vars = format!("target = '{target}', pass_caller = {passes}, pass_rate = {passes}");
        let _daemon = gateway_on_modem(&folder, &vars);
        let _caller = dial(&folder, "S100=9600");
        let mut board = accept(&server);
        board.send(b"\xff\xfd\x18\xff\xfd\x20\xff\xfd\x17");
        board.send(b"\xff\xfa\x18\x01\xff\xf0\xff\xfa\x20\x01\xff\xf0");
        if passes {
            board.expect(b"\xff\xfa\x172");
            board.expect([b"\xff\xf0", TYPE, SPEED].concat());
        } else {
            board.expect(REFUSALS);
        }
    }
}

#[test]
#[ignore = "needs busybox and lrzsz"]
fn a_zmodem_download_crosses_the_gateway_from_a_telnet_server_to_a_modem_caller() {
    let folder = Folder::new();
    let contents = [(0..=255).collect(), vec![0xff; 300], noise(1, 300_000)].concat();
    folder.write("area/all.bin", &contents);
    let login = folder.write(
        "login",
        "#!/bin/sh\nprintf 'Name: '; read name; sz -q area/all.bin; echo \"Bye, $name\"; read x\n",
    );
    std::fs::set_permissions(&login, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
    let address = unused_address().to_string();
    let mut telnetd = folder.program(format!("{ROOT}/target/peers/bin/busybox"));
    telnetd.args(["telnetd", "-F", "-f", "/dev/null", "-b", &address, "-l"]).arg(login);
    let _telnetd = Process::start(telnetd);
    until("telnetd to listen", || TcpStream::connect(&address).is_ok());
    let _modems = modems(&folder);
    let vars = format!("target = 'telnet://{address}', pass_caller = true, pass_rate = true");
    let _daemon = gateway_on_modem(&folder, &vars);

    let mut caller = dial(&folder, "");
    caller.expect("Name: ");
    caller.send("ann\r");
    let mut rz = folder.program("sh");
    rz.args(["-c", "exec rz -q <two >two"]);
    Process::start(rz).finish().ok();
    assert!(folder.read("all.bin") == contents);
    caller.send("\r");
    caller.expect("NO CARRIER");
}
