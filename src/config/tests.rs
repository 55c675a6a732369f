//! Tests of whole configuration files, valid and invalid.

use std::time::Duration;

use super::*;
use crate::base::time::Time;
use crate::lang::Value;
use crate::transport::Device;

const EVERYTHING: &str = r#"
[daemon]
socket = "run/wpl.sock"
state_dir = "kept"
metrics = "127.0.0.1:9184"
shutdown_timeout = 5

[scripts]
zulu = "z.wpl"
alpha = "/a.wpl"

[ports.line1]
device = "/dev/example"
baud = 9600
format = "7E1"
pace = "5ms"
transcript_max_bytes = "1MiB"
modem = { init = ["AT&F"] }
rs485 = { delay_after = "1ms" }

[slaves.LINE1]
start = "bbs!answer"
port = ["LINE1", "sim:555"]
args = [1, "two"]
vars = { board = "Night Shift", limits = { idle = 2.5 } }
deny = ["System"]

[slaves.NIGHTLY]
start = "poll!"
port = "/dev/example"
schedule = "30 2 * * *"
timezone = "Europe/Berlin"
missed = "run"
port_wait = "10m"

[secrets]
nats = { env = "NATS_PASSWORD" }

[extensions.modbus]
command = ["python3", "modbus.py"]

[fleet]
url = "nats://127.0.0.1:4222"
user = "rig"
password = "nats"
pools = { boards = ["line1"] }
"#;

fn parse(saved: impl AsRef<[u8]>) -> Result<Config, Report> {
    let source = Source::new("wpl.toml", saved.as_ref()).unwrap();
    Config::parse(Arc::new(source), "/etc/wpl/wpl.toml".into())
}

/// Returns each error as `line:column message`, followed by its help text.
fn errors(saved: impl AsRef<[u8]>) -> Vec<String> {
    let report = serde_json::to_value(parse(saved).unwrap_err()).unwrap();
    let describe = |problem: &serde_json::Value| {
        let message = problem["message"].as_str().unwrap();
        let help = problem["help"].as_str().map(|help| format!("; {help}")).unwrap_or_default();
        format!("{}:{} {message}{help}", problem["line"], problem["column"])
    };
    report["problems"].as_array().unwrap().iter().map(describe).collect()
}

#[test]
fn every_section_is_read_with_paths_from_the_files_folder() {
    let config = parse(EVERYTHING).unwrap();
    assert_eq!(config.daemon.socket.as_deref(), Some(Path::new("/etc/wpl/run/wpl.sock")));
    assert_eq!(config.daemon.shutdown_timeout, Duration::from_secs(5));
    let scripts: Vec<_> =
        config.scripts.iter().map(|script| script.path.to_str().unwrap()).collect();
    assert_eq!(scripts, ["/etc/wpl/z.wpl", "/a.wpl"]);

    let port = &config.ports[0];
    assert_eq!((port.settings.baud, port.pace), (9600, Duration::from_millis(5)));
    assert_eq!((&port.modem.init[..], &port.modem.dial[..]), (&["AT&F".to_owned()][..], "ATDT"));
    let transcript = port.transcript.as_ref().unwrap();
    assert_eq!(transcript.path, Path::new("/etc/wpl/kept/transcripts/line1.log"));
    assert_eq!(transcript.max_bytes, 1 << 20);

    let [line1, nightly] = &config.slaves[..] else { panic!("{:?}", config.slaves) };
    assert_eq!(*line1.ports, [port.clone(), PortConfig::bare(Device::Sim("555".into()))]);
    assert_eq!(line1.args, [Value::Int(1), "two".into()]);
    assert_eq!(line1.vars[1].1.to_string_lossy(), r#"{"idle":2.5}"#);
    assert_eq!((line1.restart, line1.port_wait), (Restart::OnFailure, Time::Forever));
    assert_eq!((nightly.restart, nightly.port_wait), (Restart::Never, Time::seconds(600)));
    assert_eq!(*nightly.ports, config.ports);

    let password = config.secrets[0].clone();
    assert_eq!(
        config.fleet.unwrap().auth,
        Some(FleetAuth::Password { user: "rig".into(), password })
    );
}

#[test]
fn layout_and_encoding_do_not_make_a_configuration_differ() {
    let moved = format!("\u{feff}# a note\n{EVERYTHING}").replace('\n', "\r\n");
    let utf16: Vec<u8> = moved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(parse(utf16).unwrap(), parse(EVERYTHING).unwrap());
    let faster = parse(EVERYTHING.replace("9600", "19200")).unwrap();
    assert_ne!(faster.slaves[0], parse(EVERYTHING).unwrap().slaves[0]);
}

#[test]
fn every_error_is_reported_in_one_pass_at_its_position() {
    let wrong = r#"[port.a]
[ports.line1]
device = "tcp://host"
buad = 9600
keep_open = "yes"
flow = rtscts
[slaves.a]
port = "lnie1"
timezone = "Europe/Berlni"
restart = "sometimes"
[slaves.A]
start = "x!"
schedule = "0 0 31 2 *"
"#;
    assert_eq!(
        errors(wrong),
        [
            "1:2 unknown key `port`; did you mean `ports`?",
            "3:10 \"tcp://host\" is not a device: write tcp://HOST:PORT",
            "4:1 unknown key `buad`; did you mean `baud`?",
            "5:13 `keep_open` must be true or false, without quotes",
            "6:8 string values must be quoted, expected literal string",
            "7:9 `a` needs `start`",
            "8:8 \"lnie1\" is neither a configured port nor a device (did you mean `line1`?)",
            "9:12 \"Europe/Berlni\" is not a time zone (did you mean `Europe/Berlin`?)",
            "10:11 `restart` must be one of \"on-failure\", \"always\", \"never\"",
            "11:9 `A` is in `slaves` twice; names ignore case",
            "13:12 the schedule \"0 0 31 2 *\" never occurs",
        ]
    );
    assert_eq!(errors(b"# caf\xe9"), ["1:6 this is not UTF-8; save the file as UTF-8"]);
}

#[test]
fn a_truncated_or_endlessly_nested_file_does_not_panic() {
    let refused = (0..EVERYTHING.len()).filter(|&end| parse(&EVERYTHING[..end]).is_err()).count();
    assert!(refused > EVERYTHING.len() / 2);
    assert!(parse(format!("a = {}", "[".repeat(100_000))).is_err());
    assert!(parse(format!("[slaves.a.vars{}]", ".a".repeat(100_000))).is_err());
}

#[test]
fn a_secret_written_into_the_file_is_refused_without_being_shown() {
    let file = "[secrets]\nlogger = \"hunter2\"\n[fleet]\nurl = \"nats://h\"\ntoken = \"hunter2\"";
    assert_eq!(errors(file).len(), 2);
    assert!(!parse(file).unwrap_err().render(false).contains("hunter2"));
}

#[test]
fn a_secret_file_keeps_its_spaces_but_not_its_byte_order_mark_or_blank_lines() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("wpl.toml");
    std::fs::write(&path, "[secrets]\na = { file = 'a' }\nb = { env = 'WPL_UNSET' }").unwrap();
    std::fs::write(folder.path().join("a"), "\u{feff} x\n\r\n").unwrap();
    let secrets = Config::load(&path).unwrap().secrets;
    assert_eq!(secrets[0].read().unwrap(), b" x");
    assert_eq!(
        secrets[1].read().unwrap_err().message(),
        "secret b: the environment has no \"WPL_UNSET\""
    );
}

#[test]
fn shared_variables_reach_every_slave_unless_it_has_its_own() {
    let config =
        parse("vars = { a = 1, b = 2 }\nslaves.ONE = { start = 'x!', vars = { B = 3 } }").unwrap();
    let vars: Vec<_> =
        config.slaves[0].vars.iter().map(|(name, value)| (name.as_str(), value)).collect();
    assert_eq!(vars, [("a", &Value::Int(1)), ("B", &Value::Int(3))]);
}

#[test]
fn a_no_break_space_is_named() {
    for text in ["[daemon]\nstate_dir =\u{a0}'s'", "[daemon]\n\u{a0}state_dir = 's'"] {
        let said = parse(text).unwrap_err().render(false);
        assert!(said.contains("this is U+00A0, not a space"), "{said}");
    }
}
