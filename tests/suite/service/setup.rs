//! `wpl init`, and the manual pages.

use crate::support::{Daemon, Folder, until};

#[test]
fn the_starter_runs_as_it_is_and_is_never_written_over() {
    let folder = Folder::new();
    assert!(folder.wpl(&["init", "new/site"]).ok().contains("wpl tell MODEM SubJump identify"));
    folder.wpl(&["check", "--strict", "--config", "new/site/wpl.toml"]).ok();
    let daemon = Daemon::adopt(&folder, folder.spawn(&["daemon", "--config", "new/site/wpl.toml"]));
    let reports = || daemon.log().matches("line1 has: wpl simulated modem 100").count();
    until("a report", || reports() == 1);
    assert!(daemon.wpl(&["tell", "MODEM", "SubJump", "identify"]).ok().contains("simulated modem"));
    daemon.wpl(&["post", "MODEM", "now"]).ok();
    until("another report", || reports() == 2);

    folder.write("other/starter.wpl", "mine");
    folder.wpl(&["init", "other"]).fails(1, "other/starter.wpl: it exists already");
    assert!(folder.text("other/starter.wpl") == "mine" && !folder.path("other/wpl.toml").exists());
}

#[test]
fn every_subcommand_has_a_manual_page() {
    let folder = Folder::new();
    folder.wpl(&["manual", "man1"]).ok();
    let help = folder.wpl(&["--help"]).ok();
    let listed = help.split_once("Options:\n").unwrap().0.lines();
    let names: Vec<_> =
        listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect();
    assert!(names.contains(&"submit"), "{names:?}");
    for name in names {
        assert!(folder.text(format!("man1/wpl-{name}.1")).contains(".SH SYNOPSIS"), "{name}");
    }
    assert!(folder.text("man1/wpl.1").contains(r"\-\-fleet"));
}
