//! `deny` applies however a command is reached.

use super::extensions::{CONFIG, acting};
use crate::support::{Daemon, Folder};

const REFUSAL: &str = "Unlink is disabled by a `deny` list";

/// The ways to make `Unlink` delete the file `kept`. `FREE` is a slave without a `deny` list.
const WAYS: [&str; 15] = [
    "Unlink kept",
    "Try Unlink kept\nFail $(ERROR)",
    "Retry 2\nUnlink kept\nEnd",
    "Capture text Unlink kept",
    "Defer Unlink kept",
    "Defer SubJump other!remove",
    "SubJump other!remove",
    "Jump other!remove",
    "LoadScript later other.wpl\nSubJump later!remove",
    "Launch child other!remove\nJoin child",
    "Launch child other!launch\nJoin child",
    "Tell $(SLAVE) 120 Unlink kept",
    "Tell FREE 120 Unlink kept",
    "Tell FREE 120 SubJump other!defer",
    "Tell FREE 120 SubJump other!launch",
];

/// Runs `script` in a slave that is denied `Unlink`, and then in one that is not.
fn holds_for(folder: &Folder, config: &str, scripts: &[&str]) {
    let other = "idle: Sleep forever\nremove: Unlink kept\nReturn\ndefer: Defer Unlink kept\nReturn\n\
        launch: Launch grandchild other!remove\nJoin grandchild";
    folder.write("other.wpl", other);
    let mut config = format!("{config}[slaves.FREE]\nstart = 'other!idle'\n");
    for (number, script) in scripts.iter().enumerate() {
        folder.write(format!("way{number}.wpl"), script);
        for (name, deny) in [("DENIED", "['unlink']"), ("ALLOWED", "[]")] {
            config += &format!(
                "[slaves.{name}{number}]\nstart = 'way{number}!'\nautostart = false\nrestart = 'never'\ndeny = {deny}\n"
            );
        }
    }
    let daemon = Daemon::start(folder, &config);
    daemon.await_state("FREE", "idle");
    for (number, script) in scripts.iter().enumerate() {
        let kept = folder.write("kept", "");
        let denied = daemon.wpl(&["launch", &format!("DENIED{number}"), "--wait"]);
        assert!(denied.status == 1 && denied.stderr.contains(REFUSAL), "{script}\n{denied:?}");
        assert!(kept.exists(), "{script}");
        let allowed = daemon.wpl(&["launch", &format!("ALLOWED{number}"), "--wait"]);
        assert!(!kept.exists(), "{script}\n{allowed:?}");
    }
}

#[test]
fn it_holds_through_wrappers_scripts_launches_and_other_slaves() {
    holds_for(&Folder::new(), "", &WAYS);
}

#[test]
fn it_holds_for_what_programs_tell() {
    let body = r#"
        call tell "{\"name\":\"$(cat whom)\",\"line\":\"Unlink kept\"}"
        echo "$response" | sed "s/\"id\":\"c\"/\"id\":$id/""#;
    let scripts = [
        "System sh -c 'wpl tell $WPL_SLAVE Unlink kept'",
        "System sh -c 'echo $WPL_SLAVE > whom'\nAct",
        "System sh -c 'echo FREE > whom'\nAct",
    ];
    holds_for(&acting(body), CONFIG, &scripts);
}

#[test]
#[ignore = "needs Regina"]
fn it_holds_for_rexx() {
    let folder = Folder::new();
    folder.write("way.rexx", "interpret arg(1); return wpl_error");
    let ways = ["'Unlink kept'", "address free 'Unlink kept'", "call WplCall 'Unlink', 'kept'"];
    let scripts = ways.map(|way| format!("Rexx way.rexx \"{way}\"\nFail $(RESULT)"));
    holds_for(&folder, "", &scripts.each_ref().map(String::as_str));
}

#[test]
fn it_holds_for_clients_and_binds_the_other_slave_only_while_it_is_told() {
    let folder = Folder::new();
    folder.write("a.wpl", "Sleep forever\nrun: System true");
    let slaves = "[slaves.A]\nstart = 'a!'\ndeny = ['System', 'Set', 'Rexx', 'Door']\n[slaves.B]\nstart = 'a!'";
    let daemon = Daemon::start(&folder, slaves);
    daemon.await_state("B", "idle");
    daemon.await_state("A", "idle");
    for line in [
        "System true",
        "Set x 1",
        "Rexx x",
        "Door true",
        "Defer System true",
        "SubJump run",
        "Tell B 120 Set x 1",
    ] {
        daemon.wpl(&["tell", "A", "-c", line]).fails(1, "is disabled by a `deny` list");
    }
    assert_eq!(daemon.tell("B", "System echo free"), "free\n");
}

#[test]
fn it_names_an_extensions_commands_and_covers_its_callbacks() {
    let folder = acting(r#"call swrite '{"bytes":"x"}'; reply "$response""#);
    folder.write("a.wpl", "Sleep forever");
    let slaves =
        "[slaves.A]\nstart = 'a!'\ndeny = ['Act']\n[slaves.B]\nstart = 'a!'\ndeny = ['SWrite']";
    let daemon = Daemon::start(&folder, &format!("{CONFIG}{slaves}"));
    daemon.await_state("A", "idle");
    daemon.await_state("B", "idle");
    daemon.wpl(&["tell", "A", "Act"]).fails(1, "Act is disabled");
    assert!(daemon.tell("B", "Act").contains("SWrite is disabled"));
}

#[test]
fn a_misspelled_command_in_the_list_is_an_error() {
    let folder = Folder::new();
    folder.write("a.wpl", "Sleep forever");
    folder.write("wpl.toml", "[slaves.A]\nstart = 'a!'\ndeny = ['Sytsem']");
    let errors = folder.wpl(&["check", "-c", "wpl.toml"]).fails(2, "wpl.toml:3:").stderr;
    assert!(errors.contains("System"), "{errors}");
}
