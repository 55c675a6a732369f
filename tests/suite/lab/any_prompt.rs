//! The `console` library. The scripted consoles follow Zephyr's source, and logs of switches that
//! were posted in bug reports.

use super::{LONG_TIMEOUTS, guarding_variables, run_on};
use crate::support::{Device, Finished, Folder, ROOT};

const ZEPHYR: &str = "\x1b[1;32muart:~$ \x1b[m";
const ERASE_PROMPT: &str = "\x1b[8D\x1b[J";

/// Runs `script` on a console that shows `prompt`, and then answers each request. The replay must
/// give the same result.
#[track_caller]
fn on_console(prompt: &str, script: &str, exchanges: &[(&str, &str)]) -> Finished {
    let (folder, mut device) = (Folder::new(), Device::new());
    let args = [&["--port", &device.path, "--transcript", "run.log"], &LONG_TIMEOUTS[..]].concat();
    let mut run = folder.spawn_script(script, &args);
    let greeting = format!("\r\n{prompt}");
    for (request, reply) in [("\r", &greeting[..]); 2].iter().chain(exchanges) {
        device.expect(request);
        device.send(reply);
    }
    let (finished, replayed) = (run.finish(), run_on(&folder, "replay:run.log", script));
    assert_eq!((replayed.status, &replayed.stdout), (finished.status, &finished.stdout));
    finished
}

#[test]
fn zephyrs_log_messages_redraws_and_wrapped_echo_are_left_out() {
    let command = format!("settings write {}", "x".repeat(80));
    let (head, tail) = command.split_at(72);
    let log = "[00:00:48.453,000] <inf> modem: count 1\r\n";
    let reply = format!(
        "{ERASE_PROMPT}{log}{ZEPHYR}sett\x1b[12D\x1b[J{log}{ZEPHYR}{head}\r\n{tail}\r\n\
         \x1b[1;37mone\x1b[m\r\n\r\n  two\r\n{ZEPHYR}{ERASE_PROMPT}{log}{ZEPHYR}"
    );
    let second = format!("{ERASE_PROMPT}{log}{ZEPHYR}1\r\n1: command not found\r\n{ZEPHYR}");
    let script =
        format!("SubJump console!check '{command}'\nPrint $(RESULT)\nSubJump console!check 1");
    let run = on_console(ZEPHYR, &script, &[("x\r", &reply), ("1\r", &second)]);
    assert_eq!(run.fails(1, "`1` failed: 1: command not found [").stdout, "one\n\n  two");
}

#[test]
fn every_page_is_fetched_and_no_pager_leaves_a_trace() {
    let back = "\x08".repeat(9);
    for (pager, erase) in [
        (" --More-- ", format!("{back}        {back}")),
        ("  ---- More ( Press 'Q' to break ) ----", format!("\x1b[39D{}\x1b[39D", " ".repeat(39))),
        ("<--- More --->", "\r              \r".to_owned()),
        ("---(more 45%)---", "\r\x1b[K".to_owned()),
    ] {
        let pages = [
            ("show run\r", &format!("show run\r\nhostname sw1\r\n{pager}")[..]),
            (" ", &format!("{erase} shutdown\r\n{pager}")),
            (" ", &format!("{erase}end\r\n\r\nsw1#")),
        ];
        let run = on_console("sw1#", "SubJump console!run 'show run'\nPrint $(RESULT)", &pages);
        assert_eq!(run.ok(), "hostname sw1\n shutdown\nend", "{pager}");
    }
}

#[test]
fn a_switch_may_change_its_mode_scroll_its_echo_and_log_after_its_prompt() {
    let description = format!("description {}", "uplink to the core ".repeat(4).trim_end());
    let scrolled =
        format!("description uplink{}$k to the core uplink to the core", "\x08".repeat(18));
    let exchanges = [
        ("enable\r", "enable\r\nPassword: "),
        ("cisco\r", "\r\nsw1#"),
        ("conf t\r", "conf t\r\nEnter configuration commands.\r\nsw1(config)#"),
        ("core\r", &format!("{scrolled}\r\nsw1(config-if)#")),
        (
            "end\r",
            "end\r\nsw1#\r\n*Mar  1 00:01:02.003: %SYS-5-CONFIG_I: Configured from console\r\n",
        ),
        ("sh\r", "sh\r\n% Incomplete command.\r\n\r\nsw1#"),
    ];
    let script = format!(
        "SubJump console!prompt\nSendLine enable\nExpect 100 Password\nSendLine cisco\nSubJump console!read\n\
         ForEach command ['conf t', '{description}', 'end', 'sh']\n\
         SubJump console!check $(command)\nPrint \"[$(RESULT)]\"\nEnd"
    );
    let run =
        on_console("sw1>", &script, &exchanges).fails(1, "`sh` failed: % Incomplete command.");
    assert_eq!(run.stdout, "[Enter configuration commands.][][]");
}

#[test]
fn a_command_that_does_not_end_is_interrupted() {
    let script = "SubJump console!prompt\nSubJump console!run reload 1";
    let exchanges = [("reload\r", "reload\r\nProceed? [confirm]"), ("\x03", "\r\nsw1#")];
    on_console("sw1#", script, &exchanges).fails(3, "");
}

#[test]
fn a_console_without_an_echo_needs_only_settings() {
    let port =
        "exec:sh -c 'stty -echo; echo ready; while read l; do printf \"got $l\\nok: \"; done'";
    let calls = "Expect 100 ready\nSet console.prompt 'ok: ' console.echo FALSE\nSubJump console!check it\nPrint $(RESULT)";
    let script = guarding_variables(include_str!("../../../scripts/console.wpl"), calls);
    assert_eq!(run_on(&Folder::new(), port, &script).ok(), "got it");
}

#[test]
#[ignore = "needs MicroPython"]
fn micropython_runs_statements_and_reports_exceptions() {
    let package = format!("{ROOT}/target/peers/node_modules/@micropython");
    let port = format!("exec:node '{package}/micropython-webassembly-pyscript/micropython.mjs'");
    let script = r#"
        ForEach code ['x = 6', 'x * 7', 'for i in range(2): print(">>>", i)', 'print("a", end="")']
            SubJump console!check $(code)
            Print "[$(RESULT)]"
        End
        Try SubJump console!run 'print((1'
        Print "[$(ERROR)]"
        SubJump console!check "len('$(repeat('a', 200))') / 0"
    "#;
    let run = run_on(&Folder::new(), &port, script).fails(1, "ZeroDivisionError");
    let unfinished = "[the console did not take that for a whole command]";
    assert_eq!(run.stdout, format!("[][42][>>> 0\n>>> 1][a]{unfinished}"));
}
