//! Records the history, and answers requests about the history and the outbound queue.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;

use super::Daemon;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::config::Config;
use crate::control::{self, Bytes, Done, HistoryEntry, LastRun, Method, QueueEntry};
use crate::fido::{Imported, Outbound};
use crate::lang::Value;
use crate::slave::{Runtime, RuntimeEvent};
use crate::store::history::{Event, Filter, Record};
use crate::store::queue::{Entry, QueuedFile, Work};
use crate::store::{Address, EarlierRuns, Store};

/// How long the slaves' start waits for the database.
const RECOVERY_TIME: Time = Time::seconds(5);

/// A request that needs only the database, so that it can also be answered without a daemon.
pub(crate) trait Query: Method {
    async fn answer(self, store: &Store, config: &Config) -> Result<Self::Reply>;
}

impl Daemon {
    pub(super) async fn look_up<Q: Query>(&self, query: Q) -> Result<Q::Reply> {
        query.answer(&self.store, &self.loaded().config).await
    }

    /// Logs the runs that a crash has cut short, and recalls how each slave last ended.
    pub(super) async fn recall_earlier_runs(&self) {
        let recovered = RECOVERY_TIME.deadline().timeout(self.store.recover_runs()).await;
        let recovered =
            recovered.unwrap_or_else(|| Err(Fault::Timeout.because("the database is busy")));
        let EarlierRuns { cut_short, last } = recovered
            .inspect_err(|failure| tracing::warn!("earlier runs are unknown: {failure}"))
            .unwrap_or_default();
        let mut earlier_runs = self.earlier_runs.lock();
        earlier_runs.extend(last.into_iter().filter_map(|(slave, run)| {
            Some((Name::new(&slave), serde_json::from_value(run).ok()?))
        }));
        for Record { slave, started, fault, error, .. } in cut_short {
            tracing::warn!(
                slave = slave.as_str(),
                "the run that began at {started:.0} was cut short, because the daemon ended \
                 without stopping it"
            );
            let run = LastRun {
                ended: Timestamp::now(),
                status: Fault::Aborted.status(),
                fault,
                error,
                result: None,
            };
            if self.loaded().plans.iter().any(|plan| plan.config.name == Name::new(&slave)) {
                self.store.save_last_run(&slave, serde_json::json!(run));
                earlier_runs.insert(Name::new(&slave), run);
            }
        }
    }
}

pub(super) fn keep_history(runtime: &Runtime, store: Store) {
    let redactor = runtime.redactor().clone();
    runtime.listen(move |event| {
        let mut record = match event {
            RuntimeEvent::Finished(record) => (*record).clone(),
            RuntimeEvent::Started(slave) => Record::new(
                Event::Run { start: slave.start().to_owned() },
                slave.name(),
                None,
                Duration::ZERO,
                None,
            ),
        };
        let text = match &mut record.event {
            Event::Run { start } => Some(start),
            Event::Call { number, .. } => number.as_mut(),
            Event::File { name, .. } => Some(name),
            Event::Watch { pattern, .. } => Some(pattern),
        };
        for text in text.into_iter().chain(&mut record.port) {
            *text = redactor.mask_str(text).into_owned();
        }
        match event {
            RuntimeEvent::Finished(_) => store.record(record),
            RuntimeEvent::Started(_) => store.begin_run(record),
        }
    });
}

fn path_in(config: &Config, path: &Bytes) -> PathBuf {
    config.folder.join(OsStr::from_bytes(&path.0))
}

impl Query for control::QueueAdd {
    async fn answer(self, store: &Store, config: &Config) -> Result<Vec<i64>> {
        let Self { address, files, name, priority, after } = self;
        if name.is_some() && files.len() != 1 {
            return Err(
                Fault::Script.because("a name to send as can be given only with exactly one file")
            );
        }
        let name = name.map(|Bytes(name)| name);
        let parcel = |file| Some(QueuedFile::new(path_in(config, file), name.clone(), after));
        let parcels =
            if files.is_empty() { vec![None] } else { files.iter().map(parcel).collect() };
        let work = |file| Work { address: address.clone(), priority, file };
        store.add(parcels.into_iter().map(work).collect()).await
    }
}

impl Query for control::QueueList {
    async fn answer(self, store: &Store, _: &Config) -> Result<Vec<QueueEntry>> {
        let entries = store.entries(self.address, self.after_id, Self::PAGE).await?;
        Ok(entries.into_iter().map(listed).collect())
    }
}

fn listed(entry: Entry) -> QueueEntry {
    let Work { address, priority, file } = entry.work;
    QueueEntry {
        id: entry.id,
        address,
        priority,
        path: file.as_ref().map(|file| file.path.clone().into_os_string().into()),
        after: file.as_ref().map(|file| file.after),
        name: file.map(|file| Bytes(file.name)),
        added: entry.added,
        not_before: entry.not_before.filter(|end| *end > Timestamp::now()),
        problem: entry.problem,
    }
}

impl Query for control::QueueRemove {
    async fn answer(self, store: &Store, _: &Config) -> Result<Done> {
        store.remove(self.ids).await.map(|()| Done {})
    }
}

impl Query for control::QueueImport {
    async fn answer(self, store: &Store, config: &Config) -> Result<Imported> {
        let (folder, zone) = (path_in(config, &self.folder), self.zone.or(home_zone(config)));
        Outbound { folder, zone, domain: self.domain, ..Outbound::default() }.import(store).await
    }
}

/// Returns the zone of the mailer's main address.
fn home_zone(config: &Config) -> Option<u16> {
    let mut variables = config.shared_variables();
    let (_, Value::List(addresses)) =
        variables.find(|(name, _)| name.eq_ignore_ascii_case("addresses"))?
    else {
        return None;
    };
    addresses.first()?.to_string_lossy().parse::<Address>().ok()?.zone()
}

impl Query for control::History {
    async fn answer(self, store: &Store, _: &Config) -> Result<Vec<HistoryEntry>> {
        let Self { kind, slave, port, failed, since, limit } = self;
        let limit = limit.unwrap_or(Self::DEFAULT_LIMIT);
        if limit > Self::MAX_LIMIT {
            let max = Self::MAX_LIMIT;
            return Err(Fault::Script.because(format!("the limit may be at most {max} records")));
        }
        let records =
            store.history(Filter { kind, slave, port, failed, since, limit: Some(limit) });
        let records = records.await?.into_iter();
        Ok(records.map(|record| HistoryEntry { rate: record.rate(), record }).collect())
    }
}
