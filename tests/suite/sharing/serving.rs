//! Ports that the daemon serves to other tools.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use rustix::fs::{Mode, OFlags};
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};

use super::{Rig, plug_in, rate, unplug};
use crate::support::{Daemon, Device, Folder, noise, until};

/// Encodes an RFC 2217 message.
fn com_port(body: &[u8]) -> Vec<u8> {
    [&[255, 250, 44], body, &[255, 240]].concat()
}

fn set_rate(baud: u32) -> Vec<u8> {
    com_port(&[&[1], &baud.to_be_bytes()[..]].concat())
}

fn rate_reply(baud: u32) -> Vec<u8> {
    com_port(&[&[101], &baud.to_be_bytes()[..]].concat())
}

#[test]
fn all_clients_watch_and_those_that_type_take_turns() {
    let mut rig = Rig::serving("tcp");
    let [mut first, mut second, mut watcher] = [(); 3].map(|()| rig.connect());
    rig.await_clients(&["watching"; 3]);
    first.send("one ");
    rig.device.expect("one ");
    second.send("two");
    rig.await_clients(&["holding", "waiting", "watching"]);
    rig.device.send("reply");
    for client in [&mut first, &mut second, &mut watcher] {
        assert_eq!(client.expect("reply"), b"reply");
    }
    let status = rig.daemon.wpl(&["status"]).ok();
    assert!(status.contains(&rig.url()) && status.contains("holding"), "{status}");
    first.send("more ");
    drop(first);
    assert_eq!(rig.device.expect("two"), b"more two");
    rig.device.send("again");
    assert_eq!(second.expect("again"), b"again");
    rig.await_transcript("> \"two\"");
}

#[test]
fn a_client_and_a_slave_wait_for_each_other() {
    let folder = Folder::new();
    folder.write("job.wpl", "Send started\nExpect 120 done");
    let mut rig = Rig::in_folder(&folder, "serve = 'tcp://127.0.0.1:0'");
    let launch = || folder.wpl(&["launch", "JOB", "job!", "--port", "board"]).ok();
    folder.wpl(&["load", "job", "job.wpl"]).ok();
    launch();
    rig.device.expect("started");
    let mut client = rig.connect();
    client.send("typed");
    rig.await_clients(&["waiting"]);
    rig.device.send("done");
    assert_eq!(rig.device.expect("typed"), b"typed");
    until("the job to end", || rig.daemon.slave("JOB").is_null());
    launch();
    let job = rig.daemon.await_state("JOB", "blocked");
    assert!(job["problem"].as_str().unwrap().contains("busy: client 127.0.0.1:"), "{job}");
    drop(client);
    rig.device.expect("started");
}

#[test]
fn settings_outlast_an_unplug_and_are_undone_when_the_client_leaves() {
    let rig = Rig::new("baud = 9600\nkeep_open = true\nserve = ['rfc2217://127.0.0.1:0']");
    let mut client = rig.connect();
    client.send(set_rate(9600));
    client.expect(rate_reply(9600));
    rig.await_clients(&["watching"]);
    client.send(set_rate(57_600));
    client.expect(rate_reply(57_600));
    assert_eq!(rate(&rig.device), 57_600);

    let Rig { daemon, device } = rig;
    unplug(&daemon, device);
    until("the loss to show", || daemon.status()["ports"][0]["state"] == "unavailable");
    let mut rig = Rig { device: plug_in(&daemon), daemon };
    rig.await_clients(&["holding"]);
    client.send(b"a\xff\xffb");
    assert_eq!(rig.device.expect("b"), b"a\xffb");
    assert_eq!(rate(&rig.device), 57_600);
    rig.device.send(b"c\xffd");
    client.expect(b"c\xff\xffd");
    drop(client);
    until("the configured rate", || rate(&rig.device) == 9600);
}

#[test]
fn signals_are_set_and_reported_and_then_restored() {
    let config =
        "[ports.modem]\ndevice = 'sim:1'\nkeep_open = true\nserve = 'rfc2217://127.0.0.1:0'";
    let daemon = Daemon::start(&Folder::new(), config);
    let rig = Rig { daemon, device: Device::new() };
    rig.await_port("to open", |port| port["state"] == "open");
    let mut client = rig.connect();
    client.send(com_port(&[11, 0xf0]));
    // The simulated modem has DSR and CTS on.
    client.expect(com_port(&[107, 0x30]));
    client.send([com_port(&[5, 9]), com_port(&[5, 7])].concat());
    client.expect([com_port(&[105, 9]), com_port(&[105, 9])].concat());
    drop(client);
    until("DTR to be restored", || {
        let log = rig.daemon.text("state/transcripts/modem.log");
        log.split_once("^ dtr off\n").is_some_and(|(_, later)| later.contains("^ dtr on"))
    });
}

#[test]
fn a_client_that_must_wait_gets_its_replies_at_once_and_its_settings_later() {
    let mut rig = Rig::serving("rfc2217");
    let (mut holder, mut waiter) = (rig.connect(), rig.connect());
    holder.send("mine");
    rig.device.expect("mine");
    waiter.send([set_rate(300), b"later".to_vec()].concat());
    waiter.expect(rate_reply(300));
    assert_eq!(rate(&rig.device), 115_200);
    drop(holder);
    rig.device.expect("later");
    assert_eq!(rate(&rig.device), 300);
}

#[test]
fn stalled_clients_do_not_stop_the_port_or_the_others() {
    let mut rig = Rig::serving("tcp");
    let (mut stalled_holder, _stalled_watcher, mut reader) =
        (rig.connect(), rig.connect(), rig.connect());
    stalled_holder.send("x");
    rig.await_clients(&["holding", "watching", "watching"]);
    let mut piece = vec![0; 256 * 1024];
    for seed in 0..96 {
        let sent = noise(seed, piece.len());
        rig.device.send(&sent);
        reader.master.read_exact(&mut piece).unwrap();
        assert!(piece == sent, "piece {seed} differs");
    }
    drop(stalled_holder);
    rig.daemon.await_log("bytes of unread input");
}

#[test]
fn a_raw_client_that_has_finished_writing_still_gets_the_reply() {
    let mut rig = Rig::serving("tcp");
    let mut socket = TcpStream::connect(rig.url().trim_start_matches("tcp://")).unwrap();
    socket.write_all(b"question").and_then(|()| socket.shutdown(Shutdown::Write)).unwrap();
    rig.device.expect("question");
    rig.device.send("answer");
    Device::on(socket).expect("answer");
}

#[test]
fn input_that_never_got_its_turn_is_reported() {
    let mut rig = Rig::serving("tcp");
    let (mut holder, mut impatient) = (rig.connect(), rig.connect());
    holder.send("mine");
    rig.device.expect("mine");
    impatient.send("reboot");
    drop(impatient);
    rig.daemon.await_log("left before up to 6 bytes of its input could be sent");
}

#[test]
fn a_password_that_a_client_types_stays_out_of_the_transcript() {
    let mut rig = Rig::serving("telnet");
    let mut client = rig.connect();
    rig.await_clients(&["watching"]);
    rig.device.send("Password: ");
    client.expect("Password: ");
    client.send("hunter2\r");
    rig.device.expect("hunter2\r");
    rig.device.send("hunter2\r\nwelcome");
    assert!(!rig.await_transcript("welcome").contains("hunter"));
}

#[test]
fn programs_take_turns_on_a_pseudo_terminal() {
    let mut rig = Rig::new("serve = ['pty:shared']\nkeep_open = true");
    let link = rig.daemon.path("shared");
    for baud in [9600, 115_200] {
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let mut program = Device::on(rustix::fs::open(&link, flags, Mode::empty()).unwrap());
        rig.await_clients(&["watching"]);
        let mut mode = tcgetattr(&program.master).unwrap();
        mode.set_speed(baud).unwrap();
        tcsetattr(&program.master, OptionalActions::Now, &mode).unwrap();
        let all: Vec<u8> = (0..=255).collect();
        program.send(&all);
        assert_eq!(rig.device.expect([255]), all);
        assert_eq!(rate(&rig.device), baud);
        rig.device.send(&all);
        assert_eq!(program.expect([255]), all);
        drop(program);
        rig.await_clients(&[]);
    }
    std::fs::write(&link, "in passing").unwrap();
    assert_eq!(rig.device.expect("passing"), b"in passing");
    rig.daemon.wpl(&["shutdown"]).ok();
    assert!(link.symlink_metadata().is_err());
}

#[test]
fn other_hosts_need_allow_and_a_client_outside_it_is_refused() {
    let folder = Folder::new();
    for (keys, message) in [
        ("serve = ['tcp://0.0.0.0:4001']", "list the networks that may in `allow`"),
        ("serve = ['tcp://[::]:4001']\nallow = []", "name at least one"),
        ("serve = ['tcp://127.0.0.1:4001']\nallow = ['lab']", "a network such as"),
        ("serve = ['ssh://127.0.0.1:4001']", "is not an address to serve on"),
        ("serve = ['tcp://127.0.0.1:4001', 'telnet://localhost:4001']", "already served there"),
    ] {
        folder.write("bad.toml", format!("[ports.board]\ndevice = './board'\n{keys}"));
        folder.wpl(&["check", "--config", "bad.toml"]).fails(2, message);
    }
    let mut rig = Rig::new("serve = ['tcp://127.0.0.1:0']\nallow = ['127.0.0.2']");
    assert_eq!(rig.connect().master.read(&mut [0]).unwrap(), 0);
    rig.daemon.await_log("which is not in `allow`");
}

#[test]
fn an_address_in_use_is_tried_again_and_a_reload_keeps_the_clients() {
    let occupant = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut rig = Rig::new(&format!("serve = 'tcp://{}'", occupant.local_addr().unwrap()));
    rig.await_port("to have a problem", |port| {
        port["problem"].as_str().is_some_and(|it| it.contains("cannot serve"))
    });
    drop(occupant);
    rig.await_port("to be served", |port| port["serving"][0].is_string());
    let mut client = rig.connect();
    rig.await_clients(&["watching"]);
    rig.daemon.wpl(&["reload"]).ok();
    client.send("still here");
    rig.device.expect("still here");
}
