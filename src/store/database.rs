//! Opening the database, bringing its format up to date, and saying what is wrong with it.

use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use rusqlite::{Connection, ErrorCode, TransactionBehavior};

use super::disposal;
use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Fault, Result};

pub(super) const FILE_NAME: &str = "wpl.db";
/// Marks the file as this program's: `WPLq`.
const APPLICATION_ID: i64 = 0x5750_4c71;
/// How long another process may hold the database.
const PATIENCE: Duration = Duration::from_secs(30);

/// The format's version is the number of these that have been applied. Only ever add to them.
const MIGRATIONS: &[&str] = &[include_str!("format-1.sql")];

pub(super) type Outcome<T> = Result<T, Trouble>;

/// What stops a job. SQLite's errors are put into words where the file's name is known.
pub(super) enum Trouble {
    Sqlite(rusqlite::Error),
    Other(Failure),
}

impl From<rusqlite::Error> for Trouble {
    fn from(error: rusqlite::Error) -> Self {
        Self::Sqlite(error)
    }
}

impl From<Failure> for Trouble {
    fn from(failure: Failure) -> Self {
        Self::Other(failure)
    }
}

impl Trouble {
    fn explain(self, state_dir: &Path) -> Failure {
        let error = match self {
            Self::Sqlite(error) => error,
            Self::Other(failure) => return failure,
        };
        let advice = match error.sqlite_error_code() {
            Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => {
                " (it is damaged, and is left as it is: restore a copy, or move it away to start \
                 with an empty queue)"
            }
            Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => {
                " (nothing was changed: see whether the disk is full)"
            }
            Some(ErrorCode::DatabaseBusy) => " (another program is holding it)",
            _ => "",
        };
        about_file(&state_dir.join(FILE_NAME), format!("{error}{advice}"))
    }
}

pub(super) fn about_file(path: &Path, what: impl std::fmt::Display) -> Failure {
    Fault::Failed.because(format!("{}: {what}", Escaped(path.as_os_str().as_encoded_bytes())))
}

pub(super) struct Database {
    pub connection: Connection,
    pub state_dir: PathBuf,
}

impl Database {
    pub fn open(state_dir: &Path) -> Result<Self> {
        let path = state_dir.join(FILE_NAME);
        create_privately(state_dir, &path).map_err(|error| about_file(&path, error))?;
        let connection =
            Connection::open(&path).map_err(|error| Trouble::from(error).explain(state_dir))?;
        let mut database = Self { connection, state_dir: state_dir.to_owned() };
        database.attempt(Self::prepare)?;
        Ok(database)
    }

    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Outcome<T>) -> Result<T> {
        work(self).map_err(|trouble| trouble.explain(&self.state_dir))
    }

    /// Does all of `work` or none, while no other process writes. It is on disk on return.
    pub fn write<T>(&self, work: impl FnOnce(&Connection) -> Outcome<T>) -> Outcome<T> {
        let transaction =
            rusqlite::Transaction::new_unchecked(&self.connection, TransactionBehavior::Immediate)?;
        let outcome = work(&transaction)?;
        transaction.commit()?;
        Ok(outcome)
    }

    fn prepare(&mut self) -> Outcome<()> {
        self.connection.busy_timeout(PATIENCE)?;
        // The file is judged before anything is written to it.
        let version = self.version()?;
        self.use_write_ahead_log()?;
        if version < MIGRATIONS.len() {
            self.write(|connection| {
                for migration in &MIGRATIONS[self.version()?..] {
                    connection.execute_batch(migration)?;
                }
                let version = MIGRATIONS.len();
                Ok(connection.execute_batch(&format!(
                    "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {version}"
                ))?)
            })?;
        }
        disposal::finish_all(self)
    }

    fn version(&self) -> Outcome<usize> {
        let (application, version, tables): (i64, i64, i64) = self.connection.query_row(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
             FROM pragma_application_id, pragma_user_version",
            [],
            |row| row.try_into(),
        )?;
        let known = MIGRATIONS.len();
        let objection = match (application, usize::try_from(version)) {
            (0, Ok(0)) if tables == 0 => return Ok(0),
            (APPLICATION_ID, Ok(version)) if version <= known => return Ok(version),
            (APPLICATION_ID, _) => format!(
                "it has format {version}, from a newer wpl, and this one reads up to format {known}"
            ),
            _ => "it is another program's database".to_owned(),
        };
        let path = self.state_dir.join(FILE_NAME);
        Err(about_file(&path, format!("{objection}; it is left as it is")).into())
    }

    /// SQLite does not wait for its turn here, when two processes set up a new file at once.
    fn use_write_ahead_log(&self) -> rusqlite::Result<()> {
        let started = Instant::now();
        loop {
            match self
                .connection
                .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            {
                Err(error)
                    if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                        && started.elapsed() < PATIENCE =>
                {
                    std::thread::sleep(Duration::from_millis(10));
                }
                outcome => return outcome,
            }
        }
    }
}

/// Whoever can write the queue can have any file sent, and the history holds callers' numbers.
fn create_privately(state_dir: &Path, path: &Path) -> io::Result<()> {
    fs::create_dir_all(state_dir)?;
    match fs::File::options().write(true).create_new(true).mode(0o660).open(path) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}
