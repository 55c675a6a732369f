//! The queue and the history, against real files.

use std::fs;
use std::time::Duration;

use jiff::Timestamp;
use tempfile::TempDir;

use super::history::{Event, Filter, Kind, Record};
use super::queue::{After, Parcel, Priority, Work};
use super::*;

struct Bench {
    folder: TempDir,
    store: Store,
}

impl Bench {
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
        let file = Some(Parcel::new(self.path(name), None, after));
        self.store
            .add(vec![Work { address: address.parse().unwrap(), priority, file }])
            .await
            .unwrap()[0]
    }

    async fn session(&self, address: &str) -> Session {
        self.store.begin(vec![address.parse().unwrap()], false).await.unwrap()
    }

    /// Each entry as `address name priority after`, and its problem.
    async fn queued(&self) -> Vec<String> {
        let spell = |entry: queue::Entry| {
            let Work { address, priority, file } = entry.work;
            let file = file.map_or("poll".into(), |file| {
                format!("{} {}", String::from_utf8(file.name).unwrap(), file.after.name())
            });
            let problem = entry.problem.map(|problem| format!(": {problem}")).unwrap_or_default();
            format!("{address} {priority} {file}{problem}")
        };
        self.store.entries(None, 0, 100).await.unwrap().into_iter().map(spell).collect()
    }
}

async fn deliver_all(session: &Session) -> Vec<String> {
    let mut names = Vec::new();
    while let Some(claim) = session.next().await.unwrap() {
        names.push(String::from_utf8(claim.parcel.name.clone()).unwrap());
        claim.delivered().await.unwrap();
    }
    names
}

#[tokio::test]
async fn files_go_by_priority_and_are_disposed_of_only_when_confirmed() {
    let bench = Bench::new();
    bench.add("2:9/1", "kept", Priority::NORMAL, After::Keep).await;
    bench.add("fidonet#2:9/1", "deleted", Priority::CRASH, After::Delete).await;
    bench.add("othernet#2:9/1", "foreign", Priority::CRASH, After::Delete).await;
    bench.add("2:9/1", "held", Priority::HOLD, After::Keep).await;

    drop(bench.session("2:9/1@fidonet").await.next().await.unwrap().unwrap());
    assert_eq!(bench.read("deleted").unwrap(), "mail");

    let session = bench.session("2:9/1@fidonet").await;
    assert_eq!(deliver_all(&session).await, ["deleted", "kept"]);
    bench.add("2:9/1", "late", Priority::NORMAL, After::Truncate).await;
    assert_eq!(deliver_all(&session).await, ["late"]);
    let left = ["kept", "deleted", "late"].map(|name| bench.read(name));
    assert_eq!(left, [Some("mail".into()), None, Some(String::new())]);

    let they_call = bench.store.begin(vec!["2:9/1@fidonet".parse().unwrap()], true).await.unwrap();
    assert_eq!(deliver_all(&they_call).await, ["held"]);
    assert_eq!(bench.queued().await, ["othernet#2:9/1 crash foreign delete"]);
}

#[tokio::test]
async fn two_lines_never_hold_one_entry_even_in_two_processes() {
    let bench = Bench::new();
    let first = bench.add("hub", "a", Priority::NORMAL, After::Keep).await;
    assert_eq!(bench.add("HUB", "a", Priority::NORMAL, After::Keep).await, first);
    bench.add("hub", "b", Priority::NORMAL, After::Keep).await;
    let claim = bench.session("hub").await.next().await.unwrap().unwrap();
    let other = bench.other_process().begin(vec!["hub".parse().unwrap()], false).await.unwrap();
    assert_eq!(deliver_all(&other).await, ["b"]);
    drop(claim);
    assert_eq!(deliver_all(&other).await, ["a"]);
}

#[tokio::test]
async fn a_file_for_two_addresses_outlives_its_first_delivery() {
    let bench = Bench::new();
    bench.add("one", "news", Priority::NORMAL, After::Delete).await;
    bench.add("two", "news", Priority::NORMAL, After::Keep).await;
    deliver_all(&bench.session("one").await).await;
    assert_eq!(deliver_all(&bench.session("two").await).await, ["news"]);
    assert_eq!(bench.read("news"), None);
}

#[tokio::test]
async fn a_changed_or_vanished_file_keeps_its_entry_and_says_why() {
    let bench = Bench::new();
    bench.add("hub", "gone", Priority::NORMAL, After::Delete).await;
    bench.add("hub", "grows", Priority::NORMAL, After::Delete).await;
    fs::remove_file(bench.path("gone")).unwrap();
    let session = bench.session("hub").await;
    let claim = session.next().await.unwrap().unwrap();
    bench.write("grows", "mail and more");
    claim.delivered().await.unwrap();
    assert!(session.next().await.unwrap().is_none());
    assert_eq!(bench.read("grows").unwrap(), "mail and more");
    assert_eq!(
        bench.queued().await,
        [
            "hub normal gone delete: No such file or directory (os error 2)",
            "hub normal grows delete: it changed while it was being sent"
        ]
    );
}

#[tokio::test]
async fn a_deletion_that_a_crash_cut_short_is_finished_unless_the_file_has_changed() {
    let bench = Bench::new();
    for name in ["same", "changed"] {
        bench.write(name, "mail");
        let path = bench.path(name);
        let sent = disposal::Fingerprint::of(&fs::metadata(&path).unwrap());
        let promise = move |database: &mut Database| {
            disposal::promise(&database.connection, &path, After::Delete, &sent)
        };
        bench.store.run(promise).await.unwrap();
    }
    bench.write("changed", "new mail");
    bench.other_process().due(Timestamp::now()).await.unwrap();
    assert_eq!([bench.read("same"), bench.read("changed")], [None, Some("new mail".into())]);
}

#[tokio::test]
async fn back_off_doubles_to_its_limit_and_ends_with_a_delivery() {
    let bench = Bench::new();
    bench.add("hub", "a", Priority::NORMAL, After::Keep).await;
    bench.add("leaf", "a", Priority::HOLD, After::Keep).await;
    let (hub, now): (Address, _) = ("hub".parse().unwrap(), Timestamp::now());
    let rule = BackOff { first: Duration::from_secs(60), longest: Duration::from_secs(200) };
    for seconds in [60, 120, 200] {
        assert_eq!(bench.store.back_off(hub.clone(), rule, now).await.unwrap().as_secs(), seconds);
    }
    assert_eq!(bench.store.due(now + Duration::from_secs(199)).await.unwrap(), []);
    assert_eq!(bench.store.due(now + rule.longest).await.unwrap(), std::slice::from_ref(&hub));
    deliver_all(&bench.session("hub").await).await;
    bench.add("hub", "b", Priority::NORMAL, After::Keep).await;
    assert_eq!(bench.store.due(now).await.unwrap(), [hub]);
}

#[tokio::test]
async fn back_off_ends_with_immediate_work_and_with_the_last_entry() {
    let bench = Bench::new();
    let (hub, now): (Address, _) = ("hub".parse().unwrap(), Timestamp::now());
    let rule = BackOff { first: Duration::from_secs(60), longest: Duration::MAX };
    let first = bench.add("hub", "a", Priority::NORMAL, After::Keep).await;
    bench.store.back_off(hub.clone(), rule, now).await.unwrap();
    let second = bench.add("hub", "b", Priority::IMMEDIATE, After::Keep).await;
    assert_eq!(bench.store.due(now).await.unwrap(), std::slice::from_ref(&hub));
    bench.store.back_off(hub.clone(), rule, now).await.unwrap();
    bench.store.remove(vec![first, second]).await.unwrap();
    assert_eq!(bench.store.back_off(hub, rule, now).await.unwrap(), rule.first);
}

#[tokio::test]
async fn a_damaged_foreign_or_newer_database_is_refused_and_left_as_it_is() {
    let newer = "PRAGMA application_id = 0x57504c71; PRAGMA user_version = 99";
    for (setup, complaint) in [
        (None, "it is damaged"),
        (Some("CREATE TABLE recipes (name)"), "another program's"),
        (Some(newer), "format 99, from a newer wpl"),
    ] {
        let bench = Bench::new();
        let path = bench.path(database::FILE_NAME);
        match setup {
            Some(sql) => rusqlite::Connection::open(&path).unwrap().execute_batch(sql).unwrap(),
            None => fs::write(&path, "no database ".repeat(500)).unwrap(),
        }
        let before = fs::read(&path).unwrap();
        let failure = bench.store.due(Timestamp::now()).await.unwrap_err();
        assert!(failure.message().contains(complaint), "{failure}");
        assert_eq!(fs::read(&path).unwrap(), before);
    }
}

#[tokio::test]
async fn a_full_disk_adds_nothing_and_loses_nothing() {
    let bench = Bench::new();
    bench.add("hub", "a", Priority::NORMAL, After::Keep).await;
    let no_growth = "PRAGMA max_page_count = 1";
    bench.store.run(|database| Ok(database.connection.execute_batch(no_growth)?)).await.unwrap();
    let poll = |n| Work {
        address: format!("n{n}").parse().unwrap(),
        priority: Priority::NORMAL,
        file: None,
    };
    let failure = bench.store.add((0..1000).map(poll).collect()).await.unwrap_err();
    assert!(failure.message().contains("disk is full"), "{failure}");
    assert_eq!(bench.queued().await, ["hub normal a keep"]);
}

#[tokio::test]
async fn an_outbound_is_imported_once_with_its_zones_points_and_flavours() {
    let bench = Bench::new();
    for name in ["out/bundle.mo0", "out/file.zip", "out/03E70003.CUT", "out/03e70009.bsy"] {
        bench.write(name, "mail");
    }
    let zip = bench.path("out/file.zip");
    bench
        .write("out/03e70002.flo", &format!("#bundle.mo0\r\n~sent\n^{}\nmissing\n", zip.display()));
    bench.write("out/03e70009.flo", "file.zip");
    bench.write("out.015/00010064.pnt/0000002d.hlo", &zip.to_string_lossy());
    bench.write("out.015/00010064.ilo", "");
    let outbound = Outbound { folder: bench.path("out"), zone: Some(2), domain: None };

    let imported = bench.store.import(outbound.clone()).await.unwrap();
    assert_eq!((imported.entries, imported.notes.len(), imported.errors), (5, 2, vec![]));
    let queued = bench.queued().await;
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
    let left = left.map(|name| bench.path("out").join(name).exists());
    assert_eq!(left, [false, false, false, true, true]);
    assert_eq!(bench.store.import(outbound.clone()).await.unwrap().entries, 0);

    // As after a crash between moving the packet and queueing it.
    bench.store.remove(vec![1]).await.unwrap();
    assert_eq!(bench.store.import(outbound).await.unwrap().entries, 1);

    bench.session("21:1/100").await.end().await.unwrap();
    assert!(!bench.queued().await.concat().contains("poll"));
}

#[tokio::test]
async fn history_is_filtered_and_forgets_what_is_old() {
    let bench = Bench::new();
    let run = |slave, failure| {
        Record::new(Event::Run { start: "poll!".into() }, slave, None, Duration::ZERO, failure)
    };
    let mut ancient = run("OLD", None);
    ancient.started -= Duration::from_secs(31 * 24 * 3600);
    let late = Fault::Timeout.because("no prompt");
    let records = [run("A", None), run("B", Some(&late)), run("A", None)];
    bench.store.record(ancient);
    records.iter().for_each(|record| bench.store.record(record.clone()));

    let history = async |filter| bench.store.history(filter).await.unwrap();
    assert_eq!(history(Filter::default()).await, records);
    assert_eq!(history(Filter { failed: true, ..Filter::default() }).await, records[1..2]);
    let last_of_a = Filter { slave: Some("a".into()), limit: Some(1), ..Filter::default() };
    assert_eq!(history(last_of_a).await, records[2..]);
    assert_eq!(history(Filter { kind: Some(Kind::Call), ..Filter::default() }).await, []);
}
