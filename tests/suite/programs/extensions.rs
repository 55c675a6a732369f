//! Well-behaved extension programs. They are written in sh, with literal JSON.

use serde_json::{Value as Json, json};

use super::{await_end_of, pid_in};
use crate::docs::blocks;
use crate::support::{Daemon, Device, Folder, ROOT};

pub const CONFIG: &str = "[extensions.test]\ncommand = ['sh', 'test.sh']\ntimeout = 120\n";

/// Writes an extension with these commands, which runs `body` for each request to run one.
///
/// There, `$request` is the request, `reply JSON` answers it, and `call METHOD PARAMS` calls back
/// and leaves the response in `$response`.
pub fn extension(commands: Json, body: &str) -> Folder {
    let (folder, description) = (Folder::new(), json!({"version": 1, "commands": commands}));
    folder.write("description.json", description.to_string());
    folder.write("wpl.toml", CONFIG);
    let program = r#"
        reply() { printf '{"jsonrpc":"2.0","id":%s,"result":%s}\n' "$id" "$1"; }
        call() { printf '{"jsonrpc":"2.0","id":"c","method":"%s","params":%s}\n' "$1" "$2"; read -r response; }
        while read -r request; do
            id=${request#*'"id":'}; id=${id%%,*}
            case $request in
                *'"method":"describe"'*) reply "$(cat description.json)" ;;
                *) BODY ;;
            esac
        done"#;
    folder.write("test.sh", program.replace("BODY", body));
    folder
}

/// An extension whose one command, `Act`, takes nothing.
pub fn acting(body: &str) -> Folder {
    extension(json!([{"name": "Act"}]), body)
}

fn mirror() -> Folder {
    let commands = json!([{
        "name": "Mirror",
        "help": "Gives back\n its request.",
        "parameters": [
            {"name": "name", "kind": "variable"},
            {"name": "target", "kind": "label"},
            {"name": "COUNT", "kind": "integer"},
            {"name": "item", "optional": true, "repeated": true},
        ],
        "options": [{"name": "wait", "kind": "time"}, {"name": "side", "choices": ["left", "right"]}],
    }]);
    extension(commands, r#"reply "$request""#)
}

#[test]
fn parameters_and_options_arrive_in_their_kinds() {
    let script = r#"
        here: Mirror total here 0x10 "a b" $([1, TRUE]) WAIT=250ms side=LEFT "\xff\x00"
        Let last RESULT['params']['parameters'][6]
        PrintLine $(json([RESULT['params'], hex(last)]))
    "#;
    let parameters = json!(["total", "here", 16, "a b", [1, true], "\u{ff}\0"]);
    let options = json!({"wait": 0.25, "side": "left"});
    assert_eq!(
        mirror().run_script(script, &["-c", "wpl.toml"]).json(),
        json!([{"command": "Mirror", "slave": "test", "parameters": parameters, "options": options}, "ff00"])
    );
}

#[test]
fn its_commands_are_checked_at_load_and_documented_like_the_rest() {
    let folder = mirror();
    folder.write(
        "bad.wpl",
        "a: Mirror x a\nMirror x a many\nMirror x nowhere 1\nMirror x a 1 side=up\nMirorr",
    );
    let errors =
        folder.wpl(&["check", "bad.wpl", "-c", "wpl.toml"]).fails(2, "lacks its `COUNT`").stderr;
    for error in ["\"many\" is not a whole number", "nowhere", "one of left, right", "Mirror"] {
        assert!(errors.contains(error), "{error}: {errors}");
    }
    assert_eq!(
        folder.wpl(&["doc", "mirror", "-c", "wpl.toml"]).ok(),
        "Mirror name target COUNT [item]... [wait=] [side=]\n\n    Gives back its request.\n"
    );
}

#[test]
fn it_reads_and_writes_the_line_through_the_xpr_calls() {
    let body = r#"
        call sflush '{}'
        call swrite '{"bytes":{"$base64":"/wAh"}}'
        call sread '{"count":2,"timeout":"2m"}'; echo "$response" > read
        call squery '{}'; echo "$response" >> read
        call sread '{"count":9,"timeout":0}'; echo "$response" >> read
        reply null"#;
    let (folder, mut device) = (acting(body), Device::new());
    let mut process = folder.spawn_script("Act", &["-c", "wpl.toml", "--port", &device.path]);
    device.expect(b"\xff\0!");
    device.send(b"\xfe\x01rest");
    process.finish().ok();
    assert_eq!(results(&folder, "read"), [json!({"$base64": "/gE="}), json!(4), json!("rest")]);
}

fn results(folder: &Folder, file: &str) -> Vec<Json> {
    let responses = folder.text(file);
    let responses = responses.lines().map(|line| serde_json::from_str::<Json>(line).unwrap());
    responses.map(|it| it.get("result").unwrap_or(&it["error"]["code"]).clone()).collect()
}

#[test]
fn it_tells_commands_in_a_scope_of_its_own() {
    let body = r#"
        call tell '{"command":"Defer","parameters":["PrintLine","deferred"]}'
        call tell '{"command":"FOpen","parameters":["file","made","w"]}'
        call tell '{"line":"FWrite $(file) $(given)"}'
        call tell '{"command":"SubJump","parameters":["double",21]}'; echo "$response" > seen
        call vars '{"variable":"given"}'; echo "$response" >> seen
        call pull '{}'; echo "$response" >> seen
        call tell '{"line":"Fail no fault=LOST"}'; echo "$response" >> seen
        call fly '{}'; echo "$response" >> seen
        call sread '{"count":"all"}'; echo "$response" >> seen
        call sread '{"count":99999999999,"timeout":0}'; echo "$response" >> seen
        reply '[1]'"#;
    let script =
        "Set given text\nPost test hi\nAct\nPrint $(RESULT)\nExit\ndouble: Return $($(1) * 2)";
    let folder = acting(body);
    assert_eq!(folder.run_script(script, &["-c", "wpl.toml"]).ok(), "deferred\n[1]");
    assert_eq!(folder.text("made"), "text");
    let told = json!({"output": "", "result": 42, "status": 0, "variables": {"RESULT": 42}});
    let expected =
        json!([told, {"given": "text"}, {"message": "hi", "queued": 0}, 5, -32601, -32602, 2]);
    assert_eq!(Json::from(results(&folder, "seen")), expected);
}

#[test]
fn its_error_is_the_commands_failure_and_the_process_is_kept() {
    let body = r#"
        echo $$ >> pids
        printf '{"jsonrpc":"2.0","id":%s,"error":{"code":7,"message":"no\\u001b","data":{"rc":55}}}\n' $id"#;
    let folder = acting(body);
    let script = "Try Act\nPrint \"$(FAULT) $(RC) $(ERROR)\"\nAct";
    let finished = folder.run_script(script, &["-c", "wpl.toml"]).fails(7, "extension test: no");
    assert_eq!(finished.stdout, r"NOCONNECT 55 extension test: no\e");
    let pids = folder.text("pids");
    assert!(matches!(pids.lines().collect::<Vec<_>>()[..], [first, second] if first == second));
}

#[test]
fn each_slave_has_its_own_process_which_ends_with_it() {
    let folder = acting("echo $$ > $WPL_SLAVE.pid; reply $$");
    folder.write("a.wpl", "Act\nSleep forever");
    let slaves = "[slaves.A]\nstart = 'a!'\n[slaves.B]\nstart = 'a!'";
    let daemon = Daemon::start(&folder, &format!("{CONFIG}{slaves}"));
    let (a, b) = (pid_in(&folder, "A.pid"), pid_in(&folder, "B.pid"));
    assert_ne!(a, b);
    daemon.wpl(&["stop", "A"]).ok();
    await_end_of(a);
    assert_eq!(daemon.tell("B", "Act"), format!("{b}\n"));
}

#[test]
fn the_extension_in_the_documents_works() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/guides/extensions.md")).unwrap();
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("wake.sh", blocks(&page, "sh").iter().find(|it| it.starts_with("#!")).unwrap());
    folder.write("wpl.toml", "[extensions.wake]\ncommand = ['sh', 'wake.sh']");
    let script = "Wake\nWake\nPrint $(RESULT)";
    let mut process = folder.spawn_script(script, &["-c", "wpl.toml", "--port", &device.path]);
    device.expect("UUUUUUUU");
    assert_eq!(process.finish().ok(), "2");
}
