//! Tests of the queue and the history, against real files.

use std::fs;
use std::time::Duration;

use jiff::Timestamp;
use tempfile::TempDir;

use super::history::{Event, Filter, Kind, Record};
use super::queue::{After, Priority, QueuedFile, Work};
use super::*;
use crate::fido::Outbound;

struct Fixture {
    folder: TempDir,
    store: Store,
}

impl Fixture {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { store: Store::new(folder.path(), 30), folder }
    }

    /// A second connection, as another process would have.
    fn other_process(&self) -> Store {
        Store::new(self.folder.path(), 0)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    fn read(&self, name: &str) -> Option<String> {
        fs::read_to_string(self.path(name)).ok()
    }

    async fn add(&self, address: &str, name: &str, priority: Priority, after: After) -> i64 {
        if self.read(name).is_none() {
            self.write(name, "mail");
        }
        let file = Some(QueuedFile::new(self.path(name), None, after));
        self.store
            .add(vec![Work { address: address.parse().unwrap(), priority, file }])
            .await
            .unwrap()[0]
    }

    async fn session(&self, address: &str) -> Session {
        self.store.begin(vec![address.parse().unwrap()], false).await.unwrap()
    }

    /// Returns each entry as `address name priority after`, followed by its problem.
    async fn queued(&self) -> Vec<String> {
        let describe = |entry: queue::Entry| {
            let Work { address, priority, file } = entry.work;
            let file = file.map_or("poll".into(), |file| {
                format!("{} {}", String::from_utf8(file.name).unwrap(), file.after.name())
            });
            let problem = entry.problem.map(|problem| format!(": {problem}")).unwrap_or_default();
            format!("{address} {priority} {file}{problem}")
        };
        self.store.entries(None, 0, 100).await.unwrap().into_iter().map(describe).collect()
    }
}

async fn deliver_all(session: &Session) -> Vec<String> {
    let mut names = Vec::new();
    while let Some(claim) = session.next().await.unwrap() {
        names.push(String::from_utf8(claim.queued_file.name.clone()).unwrap());
        claim.delivered().await.unwrap();
    }
    names
}

#[tokio::test]
async fn files_go_by_priority_and_are_disposed_of_only_when_confirmed() {
    let fixture = Fixture::new();
    fixture.add("2:9/1", "kept", Priority::NORMAL, After::Keep).await;
    fixture.add("fidonet#2:9/1", "deleted", Priority::CRASH, After::Delete).await;
    fixture.add("othernet#2:9/1", "foreign", Priority::CRASH, After::Delete).await;
    fixture.add("2:9/1", "held", Priority::HOLD, After::Keep).await;

    drop(fixture.session("2:9/1@fidonet").await.next().await.unwrap().unwrap());
    assert_eq!(fixture.read("deleted").unwrap(), "mail");

    let session = fixture.session("2:9/1@fidonet").await;
    assert_eq!(deliver_all(&session).await, ["deleted", "kept"]);
    fixture.add("2:9/1", "late", Priority::NORMAL, After::Truncate).await;
    assert_eq!(deliver_all(&session).await, ["late"]);
    let left = ["kept", "deleted", "late"].map(|name| fixture.read(name));
    assert_eq!(left, [Some("mail".into()), None, Some(String::new())]);

    let they_call =
        fixture.store.begin(vec!["2:9/1@fidonet".parse().unwrap()], true).await.unwrap();
    assert_eq!(deliver_all(&they_call).await, ["held"]);
    assert_eq!(fixture.queued().await, ["othernet#2:9/1 crash foreign delete"]);
}

#[tokio::test]
async fn two_lines_never_hold_one_entry_even_in_two_processes() {
    let fixture = Fixture::new();
    let first = fixture.add("hub", "a", Priority::NORMAL, After::Keep).await;
    assert_eq!(fixture.add("HUB", "a", Priority::NORMAL, After::Keep).await, first);
    fixture.add("hub", "b", Priority::NORMAL, After::Keep).await;
    let claim = fixture.session("hub").await.next().await.unwrap().unwrap();
    let other = fixture.other_process().begin(vec!["hub".parse().unwrap()], false).await.unwrap();
    assert_eq!(deliver_all(&other).await, ["b"]);
    drop(claim);
    assert_eq!(deliver_all(&other).await, ["a"]);
}

#[tokio::test]
async fn a_file_for_two_addresses_outlives_its_first_delivery() {
    let fixture = Fixture::new();
    fixture.add("one", "news", Priority::NORMAL, After::Delete).await;
    fixture.add("two", "news", Priority::NORMAL, After::Keep).await;
    deliver_all(&fixture.session("one").await).await;
    assert_eq!(deliver_all(&fixture.session("two").await).await, ["news"]);
    assert_eq!(fixture.read("news"), None);
}

#[tokio::test]
async fn a_changed_or_vanished_file_keeps_its_entry_and_says_why() {
    let fixture = Fixture::new();
    fixture.add("hub", "gone", Priority::NORMAL, After::Delete).await;
    fixture.add("hub", "grows", Priority::NORMAL, After::Delete).await;
    fs::remove_file(fixture.path("gone")).unwrap();
    let session = fixture.session("hub").await;
    let claim = session.next().await.unwrap().unwrap();
    fixture.write("grows", "mail and more");
    claim.delivered().await.unwrap();
    assert!(session.next().await.unwrap().is_none());
    assert_eq!(fixture.read("grows").unwrap(), "mail and more");
    assert_eq!(
        fixture.queued().await,
        [
            "hub normal gone delete: No such file or directory (os error 2)",
            "hub normal grows delete: it changed while it was being sent"
        ]
    );
}

#[tokio::test]
async fn a_deletion_that_a_crash_cut_short_is_finished_unless_the_file_has_changed() {
    let fixture = Fixture::new();
    for name in ["same", "changed"] {
        fixture.write(name, "mail");
        let path = fixture.path(name);
        let sent = disposal::Fingerprint::of(&fs::metadata(&path).unwrap());
        let schedule = move |database: &mut Database| {
            disposal::schedule(&database.connection, &path, After::Delete, &sent)
        };
        fixture.store.run(schedule).await.unwrap();
    }
    fixture.write("changed", "new mail");
    fixture.other_process().due(Timestamp::now()).await.unwrap();
    assert_eq!([fixture.read("same"), fixture.read("changed")], [None, Some("new mail".into())]);
}

#[tokio::test]
async fn back_off_doubles_to_its_limit_and_ends_with_a_delivery() {
    let fixture = Fixture::new();
    fixture.add("hub", "a", Priority::NORMAL, After::Keep).await;
    fixture.add("leaf", "a", Priority::HOLD, After::Keep).await;
    let (hub, now): (Address, _) = ("hub".parse().unwrap(), Timestamp::now());
    let rule = BackOff { first: Duration::from_secs(60), longest: Duration::from_secs(200) };
    for seconds in [60, 120, 200] {
        assert_eq!(
            fixture.store.back_off(hub.clone(), rule, now).await.unwrap().as_secs(),
            seconds
        );
    }
    assert_eq!(fixture.store.due(now + Duration::from_secs(199)).await.unwrap(), []);
    assert_eq!(fixture.store.due(now + rule.longest).await.unwrap(), std::slice::from_ref(&hub));
    deliver_all(&fixture.session("hub").await).await;
    fixture.add("hub", "b", Priority::NORMAL, After::Keep).await;
    assert_eq!(fixture.store.due(now).await.unwrap(), [hub]);
}

#[tokio::test]
async fn back_off_ends_with_immediate_work_and_with_the_last_entry() {
    let fixture = Fixture::new();
    let (hub, now): (Address, _) = ("hub".parse().unwrap(), Timestamp::now());
    let rule = BackOff { first: Duration::from_secs(60), longest: Duration::MAX };
    let first = fixture.add("hub", "a", Priority::NORMAL, After::Keep).await;
    fixture.store.back_off(hub.clone(), rule, now).await.unwrap();
    let second = fixture.add("hub", "b", Priority::IMMEDIATE, After::Keep).await;
    assert_eq!(fixture.store.due(now).await.unwrap(), std::slice::from_ref(&hub));
    fixture.store.back_off(hub.clone(), rule, now).await.unwrap();
    fixture.store.remove(vec![first, second]).await.unwrap();
    assert_eq!(fixture.store.back_off(hub, rule, now).await.unwrap(), rule.first);
}

#[tokio::test]
async fn a_damaged_foreign_or_newer_database_is_refused_and_left_as_it_is() {
    let newer = "PRAGMA application_id = 0x57504c71; PRAGMA user_version = 99";
    for (setup, message) in [
        (None, "it is damaged"),
        (Some("CREATE TABLE recipes (name)"), "another program's"),
        (Some(newer), "format 99, from a newer wpl"),
    ] {
        let fixture = Fixture::new();
        let path = fixture.path(database::FILE_NAME);
        match setup {
            Some(sql) => rusqlite::Connection::open(&path).unwrap().execute_batch(sql).unwrap(),
            None => fs::write(&path, "no database ".repeat(500)).unwrap(),
        }
        let before = fs::read(&path).unwrap();
        let failure = fixture.store.due(Timestamp::now()).await.unwrap_err();
        assert!(failure.message().contains(message), "{failure}");
        assert_eq!(fs::read(&path).unwrap(), before);
    }
}

#[tokio::test]
async fn a_full_disk_adds_nothing_and_loses_nothing() {
    let fixture = Fixture::new();
    fixture.add("hub", "a", Priority::NORMAL, After::Keep).await;
    let no_growth = "PRAGMA max_page_count = 1";
    fixture.store.run(|database| Ok(database.connection.execute_batch(no_growth)?)).await.unwrap();
    let poll = |n| Work {
        address: format!("n{n}").parse().unwrap(),
        priority: Priority::NORMAL,
        file: None,
    };
    let failure = fixture.store.add((0..1000).map(poll).collect()).await.unwrap_err();
    assert!(failure.message().contains("disk is full"), "{failure}");
    assert_eq!(fixture.queued().await, ["hub normal a keep"]);
}

#[tokio::test]
async fn an_outbound_is_imported_once_with_its_zones_points_and_flavours() {
    let fixture = Fixture::new();
    for name in ["out/bundle.mo0", "out/file.zip", "out/03E70003.CUT", "out/03e70009.bsy"] {
        fixture.write(name, "mail");
    }
    let zip = fixture.path("out/file.zip");
    fixture
        .write("out/03e70002.flo", &format!("#bundle.mo0\r\n~sent\n^{}\nmissing\n", zip.display()));
    fixture.write("out/03e70009.flo", "file.zip");
    fixture.write("out.015/00010064.pnt/0000002d.hlo", &zip.to_string_lossy());
    fixture.write("out.015/00010064.ilo", "");
    let outbound = Outbound { folder: fixture.path("out"), zone: Some(2), ..Outbound::default() };

    let imported = outbound.clone().import(&fixture.store).await.unwrap();
    assert_eq!((imported.entries, imported.notes.len(), imported.errors), (5, 2, vec![]));
    let queued = fixture.queued().await;
    assert!(
        queued[0].starts_with("2:999/3 crash ") && queued[0].ends_with(".pkt delete"),
        "{queued:?}"
    );
    assert_eq!(
        queued[1..],
        [
            "2:999/2 normal bundle.mo0 truncate",
            "2:999/2 normal file.zip delete",
            "21:1/100 immediate poll",
            "21:1/100.45 hold file.zip keep"
        ]
    );
    let left = ["03e70002.flo", "03e70002.bsy", "03E70003.CUT", "03e70009.flo", "03e70009.bsy"];
    let left = left.map(|name| fixture.path("out").join(name).exists());
    assert_eq!(left, [false, false, false, true, true]);
    assert_eq!(outbound.clone().import(&fixture.store).await.unwrap().entries, 0);

    // As after a crash between moving the packet and queueing it.
    fixture.store.remove(vec![1]).await.unwrap();
    assert_eq!(outbound.import(&fixture.store).await.unwrap().entries, 1);

    fixture.session("21:1/100").await.end().await.unwrap();
    assert!(!fixture.queued().await.concat().contains("poll"));
}

#[tokio::test]
async fn history_is_filtered_and_forgets_what_is_old() {
    let fixture = Fixture::new();
    let run = |slave, failure| {
        Record::new(Event::Run { start: "poll!".into() }, slave, None, Duration::ZERO, failure)
    };
    let mut ancient = run("OLD", None);
    ancient.started -= Duration::from_secs(31 * 24 * 3600);
    let late = Fault::Timeout.because("no prompt");
    let records = [run("A", None), run("B", Some(&late)), run("A", None)];
    fixture.store.record(ancient);
    records.iter().for_each(|record| fixture.store.record(record.clone()));

    let history = async |filter| fixture.store.history(filter).await.unwrap();
    assert_eq!(history(Filter::default()).await, records);
    assert_eq!(history(Filter { failed: true, ..Filter::default() }).await, records[1..2]);
    let last_of_a = Filter { slave: Some("a".into()), limit: Some(1), ..Filter::default() };
    assert_eq!(history(last_of_a).await, records[2..]);
    assert_eq!(history(Filter { kind: Some(Kind::Call), ..Filter::default() }).await, []);
}
