//! Opens the database, migrates it to the current format, and explains its errors.

use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use rusqlite::{Connection, ErrorCode, TransactionBehavior};

use super::disposal;
use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::file_id::FileId;

pub(crate) const FILE_NAME: &str = "wpl.db";
const LOG_NAME: &str = "wpl.db-wal";
/// Marks the file as ours: `WPLq`.
const APPLICATION_ID: i64 = 0x5750_4c71;
/// How long to wait while another process holds the database.
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

/// The format version is the number of migrations that have been applied. Only ever append to this
/// list.
const MIGRATIONS: &[&str] = &[include_str!("format-1.sql"), include_str!("format-2.sql")];

pub(crate) type DbResult<T> = Result<T, DbError>;

/// The error of a database job. SQLite's errors get their message later, where the file's name is
/// known.
pub(crate) enum DbError {
    Sqlite(rusqlite::Error),
    Other(Failure),
}

impl From<rusqlite::Error> for DbError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Sqlite(error)
    }
}

impl From<Failure> for DbError {
    fn from(failure: Failure) -> Self {
        Self::Other(failure)
    }
}

impl DbError {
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

pub(crate) fn about_file(path: &Path, what: impl std::fmt::Display) -> Failure {
    Fault::Failed.because(format!("{}: {what}", Escaped(path.as_os_str().as_encoded_bytes())))
}

pub(crate) struct Database {
    pub connection: Connection,
    pub state_dir: PathBuf,
    /// The database and its write-ahead log, as they were opened.
    files: [Option<FileId>; 2],
}

impl Database {
    pub fn open(state_dir: &Path) -> Result<Self> {
        let path = state_dir.join(FILE_NAME);
        create_privately(state_dir, &path).map_err(|error| about_file(&path, error))?;
        let connection =
            Connection::open(&path).map_err(|error| DbError::from(error).explain(state_dir))?;
        let mut database = Self { connection, state_dir: state_dir.to_owned(), files: [None; 2] };
        database.attempt(Self::prepare)?;
        database.files = database.files_on_disk();
        Ok(database)
    }

    fn files_on_disk(&self) -> [Option<FileId>; 2] {
        [FILE_NAME, LOG_NAME].map(|name| FileId::at(&self.state_dir.join(name)))
    }

    /// Fails if the files have been removed or replaced. SQLite would go on writing to them, and
    /// what it wrote would be gone at the next start.
    pub fn check_in_place(&self) -> Result<()> {
        if self.files == self.files_on_disk() {
            return Ok(());
        }
        Err(about_file(
            &self.state_dir.join(FILE_NAME),
            "it was removed or replaced while it was open",
        ))
    }

    /// Moves all data from the write-ahead log into the file itself, and closes that.
    pub fn close(mut self) {
        let checkpoint = |database: &mut Self| {
            // Another process that is still using the database does this when it closes.
            database.connection.busy_timeout(Duration::from_secs(1))?;
            Ok(database.connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))?)
        };
        if let Err(failure) = self.attempt(checkpoint) {
            tracing::warn!("recent changes are still only in {LOG_NAME}: {failure}");
        }
    }

    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> DbResult<T>) -> Result<T> {
        work(self).map_err(|error| error.explain(&self.state_dir))
    }

    /// Runs `work` in a transaction that excludes other writers. The changes are on disk when it
    /// returns.
    pub fn write<T>(&self, work: impl FnOnce(&Connection) -> DbResult<T>) -> DbResult<T> {
        let transaction =
            rusqlite::Transaction::new_unchecked(&self.connection, TransactionBehavior::Immediate)?;
        let outcome = work(&transaction)?;
        transaction.commit()?;
        Ok(outcome)
    }

    /// Like [`Self::write`], but does not wait for the disk. The changes survive the process, but a
    /// power cut undoes them unless a later [`Self::write`] has changed something.
    pub fn write_unsynced<T>(&self, work: impl FnOnce(&Connection) -> DbResult<T>) -> DbResult<T> {
        self.connection.execute_batch("PRAGMA synchronous = NORMAL")?;
        let outcome = self.write(work);
        self.connection.execute_batch("PRAGMA synchronous = FULL")?;
        outcome
    }

    fn prepare(&mut self) -> DbResult<()> {
        self.connection.busy_timeout(BUSY_TIMEOUT)?;
        // Check the file before writing anything to it.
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

    fn version(&self) -> DbResult<usize> {
        let (application, version, tables): (i64, i64, i64) = self.connection.query_row(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
             FROM pragma_application_id, pragma_user_version",
            [],
            |row| row.try_into(),
        )?;
        let known = MIGRATIONS.len();
        let problem = match (application, usize::try_from(version)) {
            (0, Ok(0)) if tables == 0 => return Ok(0),
            (APPLICATION_ID, Ok(version)) if version <= known => return Ok(version),
            (APPLICATION_ID, _) => format!(
                "it has format {version}, from a newer wpl, and this one reads up to format {known}"
            ),
            _ => "it is another program's database".to_owned(),
        };
        let path = self.state_dir.join(FILE_NAME);
        Err(about_file(&path, format!("{problem}; it is left as it is")).into())
    }

    /// Enables WAL mode. This retries, because SQLite ignores its busy timeout when two processes
    /// set up a new file at once.
    fn use_write_ahead_log(&self) -> rusqlite::Result<()> {
        let started = Instant::now();
        loop {
            match self
                .connection
                .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            {
                Err(error)
                    if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                        && started.elapsed() < BUSY_TIMEOUT =>
                {
                    std::thread::sleep(Duration::from_millis(10));
                }
                outcome => return outcome,
            }
        }
    }
}

/// Creates the file without access for other users. Anyone who can write the queue can have any
/// file sent, and the history holds callers' numbers.
fn create_privately(state_dir: &Path, path: &Path) -> io::Result<()> {
    fs::create_dir_all(state_dir)?;
    match fs::File::options().write(true).create_new(true).mode(0o660).open(path) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}
