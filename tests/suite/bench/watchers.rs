//! A port's `watch`.

use crate::service::metrics::{METRICS, Monitor};
use crate::support::{Folder, Rig, until};

const ALERT: &str = "page:\nFOpen f paged a\nFWrite $(f) \"$(SLAVE) $(PORT) $(who) $(1)\\n\"\nReturn\n\
                     hold:\nSend held\nSleep 1h";

fn rig(watch: &str) -> Rig {
    let folder = Folder::new();
    folder.write("alert.wpl", ALERT);
    folder.write("key", "hunter2");
    let sections = "[vars]\nwho = 'ann'\n[secrets]\nkey = { file = 'key' }";
    let rig = Rig::in_folder(&folder, &format!("watch = [{watch}]\n{sections}\n{METRICS}"));
    rig.await_port("to be kept open", |port| port["state"] == "open");
    rig
}

impl Rig {
    fn await_pages(&self, expected: &str) {
        until(&format!("the pages {expected:?}"), || self.daemon.text("paged") == expected);
    }
}

#[test]
fn a_line_starts_the_slave_once_in_a_cool_down_and_is_in_the_history_and_the_metrics() {
    let mut rig = rig("{ pattern = 'Kernel panic', start = 'alert!page', cooldown = '1h' }");
    rig.device.send("boot\r\n\x1b[31mKernel ");
    rig.device.send("panic\x1b[0m: $(who) hunter2\r\nKernel panic again\r\n");
    rig.await_pages("board-watch-1 board ann Kernel panic: $(who) [secret]\n");
    rig.daemon.wpl(&["reload"]).ok();
    rig.device.send("Kernel panic after a reload\n");
    let hits = |outcome: &str| {
        let labels = format!("port=\"board\",watcher=\"board-watch-1\",outcome=\"{outcome}\"");
        Monitor::of(&rig.daemon).value(&format!("wpl_watch_hits_total{{{labels}}}"))
    };
    until("two suppressed hits", || hits("suppressed") == Some(2.0));
    assert_eq!((hits("started"), hits("failed")), (Some(1.0), Some(0.0)));
    let history = rig.daemon.wpl(&["history", "--kind", "watch", "--json"]).json();
    let [hit] = &history.as_array().unwrap()[..] else { panic!("{history}") };
    assert_eq!(hit["line"], "Kernel panic: $(who) [secret]");
    assert_eq!((&hit["port"], &hit["pattern"]), (&"board".into(), &"Kernel panic".into()));
}

#[test]
fn a_watcher_works_while_a_script_has_the_port_and_on_a_line_without_an_end() {
    let mut rig = rig("{ pattern = '^login:', start = 'alert!page', name = 'UP', cooldown = 0 }");
    rig.daemon.wpl(&["launch", "HOLDER", "alert!hold", "--port", "board"]).ok();
    rig.device.expect("held");
    rig.device.send("login: ");
    rig.await_pages("UP board ann login: \n");
    until("the slave to end", || rig.daemon.slave("UP").is_null());
    rig.device.send("root\r\nlogin: again\r\n");
    rig.await_pages("UP board ann login: \nUP board ann login: again\n");
}

#[test]
fn mistakes_in_a_watcher_are_found_by_a_check() {
    let folder = Folder::new();
    folder.write("alert.wpl", ALERT);
    for (watch, message) in [
        ("{ pattern = '(', start = 'alert!page' }", "bad regular expression"),
        ("{ pattern = '', start = 'alert!page' }", "not empty"),
        ("{ pattern = 'x', start = 'alert!pgae' }", "has no label \"pgae\""),
        ("{ pattern = 'x' }", "needs `start`"),
    ] {
        folder.write("wpl.toml", format!("[ports.board]\ndevice = 'sim:1'\nwatch = [{watch}]"));
        folder.wpl(&["check", "--config", "wpl.toml"]).fails(2, message);
    }
}
