//! Lines and calls over sockets.

use rustix::net::listen;

use super::test_support::{accept, silent_port, tcp};
use crate::support::{Daemon, Folder};

#[test]
fn a_refusal_or_a_close_is_the_ports_fault_on_a_line_and_the_far_ends_in_a_call() {
    let folder = Folder::new();
    for (first, refused, closed) in [("Send hi", 4, 5), ("Dial 555\nSend hi", 7, 9)] {
        let (server, script) = (silent_port(), format!("{first}\nExpect 120 never"));
        let port = ["--port", &tcp(&server)];
        folder.run_script(&script, &port).fails(refused, "Connection refused");
        listen(&server, 8).unwrap();
        let mut run = folder.spawn_script(&script, &port);
        accept(&server).expect("hi");
        run.finish().fails(closed, "the far end");
    }
}

#[test]
fn under_the_daemon_a_line_waits_for_its_server_and_reconnects() {
    let (folder, server) = (Folder::new(), silent_port());
    folder.write("a.wpl", "Send hello\nExpect forever never");
    let config = format!("[slaves.A]\nstart = 'a!'\nport = '{}'", tcp(&server));
    let daemon = Daemon::start(&folder, &config);
    crate::support::until("the reason", || daemon.wpl(&["status"]).ok().contains("refused"));
    for _ in 0..2 {
        accept(&server).expect("hello");
    }
}

#[test]
fn every_byte_value_passes_both_ways_in_a_telnet_call() {
    let folder = Folder::new();
    folder.write(
        "a.wpl",
        "Answer forever\nSRead data 260 120\nSWrite $(data)\nHangUp\nSleep forever",
    );
    let daemon = Daemon::start(&folder, "[slaves.A]\nstart = 'a!'\nport = 'listen://127.0.0.1:0'");
    let script = "Let all char(0..255) ~ \"\\r\\x00\\r\\n\"\nDial ''\nSWrite $(all)\n\
                  SRead back 260 120\nPrint $(back eq all)";
    let port = format!("telnet://{}", daemon.process.listening_address());
    assert_eq!(folder.run_script(script, &["--port", &port]).ok(), "TRUE");
    assert_eq!(daemon.wpl(&["vars", "A", "CALLER"]).ok(), "127.0.0.1\n");
}
