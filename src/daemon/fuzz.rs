//! Fuzz targets that need a running slave: scripts, and control requests.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value as Json;

use super::{Caller, Daemon, LoadedConfig, Role, Secrets};
use crate::base::fuzzing::{assert_printable, on_paused_clock};
use crate::base::name::Name;
use crate::config::Config;
use crate::lang::Report;
use crate::slave::{Ending, Launch, Script, Slave};

/// Only these commands may run, because the others reach ports, files and programs. Every command
/// can still be loaded.
const HARMLESS_TOPICS: [&str; 2] = ["Variables and output", "Flow and failure"];
const HARMLESS_COMMANDS: [&str; 7] =
    ["Tell", "Post", "Push", "Pull", "Timer", "CancelTimer", "WaitEvent"];
const HARMLESS_METHODS: [&str; 8] =
    ["status", "tell", "post", "vars", "abort", "stop", "unload", "logs"];

/// How often a slave may yield before it is stopped.
const MAX_YIELDS: usize = 4;

fn daemon() -> Arc<Daemon> {
    let table = crate::commands::table().expect("the built-in names differ");
    let loaded =
        LoadedConfig::load(Config::default(), &table, Secrets::Optional, &mut Report::default());
    Daemon::new(loaded, table, Role::Foreground)
}

async fn launch(daemon: &Daemon, text: &[u8]) -> Option<Slave> {
    let (runtime, mut report) = (daemon.runtime(), Report::default());
    let script =
        Script::from_text(Name::new("a"), None, "a.wpl", text, runtime.table(), &mut report);
    report.render(false).lines().for_each(assert_printable);
    assert_eq!(script.is_none(), report.has_errors());
    runtime.install(script?).expect("nothing runs yet");
    let commands = runtime.table().commands().filter(|(topic, _)| !HARMLESS_TOPICS.contains(topic));
    let names = commands.map(|(_, command)| command.signature.name.as_str());
    let deny = names
        .filter(|name| !HARMLESS_COMMANDS.contains(name))
        .flat_map(|name| runtime.table().token(name));
    let launch =
        Launch { deny: deny.collect(), max_memory: 1 << 20, stack: 20, ..Launch::new("a", "a!") };
    runtime.launch(launch.arg("one")).await.ok()
}

/// An input that starts with `=` is an expression.
pub(crate) fn script(bytes: &[u8]) {
    let text =
        bytes.strip_prefix(b"=").map_or(bytes.to_vec(), |expr| [b"Set x 2\nLet x ", expr].concat());
    on_paused_clock(async {
        let daemon = daemon();
        let Some(slave) = launch(&daemon, &text).await else { return };
        for _ in 0..MAX_YIELDS {
            tokio::time::advance(Duration::from_secs(5)).await;
        }
        slave.stop();
        // A deferred command that never waits can time out only if the clock is advanced.
        for _ in 0..MAX_YIELDS * 8 {
            if let Some(Ending::Failed(failure)) = slave.ending() {
                return assert!(!failure.message().contains("a command panicked"));
            }
            tokio::time::advance(Duration::from_secs(11)).await;
        }
    });
}

pub(crate) fn control(bytes: &[u8]) {
    let request: Json = serde_json::from_slice(bytes).unwrap_or_default();
    let requests = request.as_array().map_or(std::slice::from_ref(&request), Vec::as_slice);
    if requests
        .iter()
        .filter_map(|request| request["method"].as_str())
        .any(|method| !HARMLESS_METHODS.contains(&method))
    {
        return;
    }
    on_paused_clock(async {
        let daemon = daemon();
        launch(&daemon, b"Set x 1\nSleep forever\necho: Return $(ARGS)").await;
        let answer = tokio::time::timeout(Duration::from_secs(60), async {
            daemon.answer_line(bytes, &mut Caller::default()).await
        });
        if let Ok(Some(line)) = answer.await {
            assert_eq!(memchr::memchr(b'\n', &line), Some(line.len() - 1));
            serde_json::from_slice::<serde::de::IgnoredAny>(&line).expect("a reply is JSON");
        }
    });
}
