//! Databases and transcripts of every released format version still open, with nothing lost.

use std::path::{Path, PathBuf};

use serde_json::{Value as Json, json};

use crate::support::{Folder, ROOT};

const DATABASE_FORMATS: [&str; 2] = ["format-1", "format-2"];
const TRANSCRIPT_FORMATS: [&str; 1] = ["format-1"];

fn stored(format: &str, name: &str) -> PathBuf {
    Path::new(ROOT).join("tests/suite/stored").join(format).join(name)
}

/// Later releases may add keys to a listing's objects, but change and drop none.
fn assert_still_listed(listing: &Json, earlier: &Path) {
    let earlier: Vec<Json> = serde_json::from_slice(&std::fs::read(earlier).unwrap()).unwrap();
    assert_eq!(listing.as_array().unwrap().len(), earlier.len());
    for (row, earlier) in earlier.iter().enumerate() {
        for (key, value) in earlier.as_object().unwrap() {
            assert_eq!(listing[row].get(key), Some(value), "{key} of row {row}");
        }
    }
}

#[test]
fn a_stored_database_keeps_its_queue_and_history_and_takes_more() {
    for format in DATABASE_FORMATS {
        let folder = Folder::new();
        folder.write("wpl.toml", "daemon = { state_dir = 'state', history_days = 36500 }");
        folder.write("state/wpl.db", std::fs::read(stored(format, "wpl.db")).unwrap());
        let wpl = |args: &[&str]| folder.wpl(&[args, &["--config", "wpl.toml"]].concat());
        let queue = wpl(&["queue", "list", "--json"]).json();
        assert_still_listed(&queue, &stored(format, "queue.json"));
        assert_still_listed(&wpl(&["history", "--json"]).json(), &stored(format, "history.json"));

        let next_id = queue.as_array().unwrap().last().unwrap()["id"].as_u64().unwrap() + 1;
        assert_eq!(wpl(&["queue", "add", "hub", "wpl.toml"]).json(), next_id);
    }
}

#[test]
fn a_stored_transcript_replays_to_its_script() {
    let results = [
        ("call", json!(115_200)),
        ("answered", json!(["127.0.0.1", "TRANSFER", "NOCARRIER"])),
        ("dialled", json!("NOCONNECT")),
    ];
    for format in TRANSCRIPT_FORMATS {
        for (name, result) in &results {
            let script = std::fs::read(stored(format, &format!("{name}.wpl"))).unwrap();
            let port =
                format!("replay:{}", stored(format, &format!("{name}.transcript")).display());
            let folder = Folder::new();
            folder.write("report.txt", "hello\n");
            let outcome = folder.run_script(script, &["--port", &port, "--json"]).json();
            assert_eq!(&outcome["result"], result, "{format}/{name}");
        }
    }
}
