//! Runs file operations on a blocking thread.

use std::fmt::Display;
use std::io;
use std::path::Path;

use crate::base::blocking;
use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Fault, Result};

/// Runs `work`, and names `path` in any error.
pub(crate) async fn on_file<T: Send + 'static>(
    path: &Path,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    let outcome = blocking::FILES
        .try_run(work)
        .await
        .map_err(|failure| about_file(path, failure.message()))?;
    outcome.map_err(|error| failed(path, &error))
}

pub(super) fn failed(path: &Path, error: &io::Error) -> Failure {
    about_file(path, explain(error))
}

pub(crate) fn about_file(path: &Path, what: impl Display) -> Failure {
    Fault::Failed.because(format!("{}: {what}", Escaped(path.as_os_str().as_encoded_bytes())))
}

fn explain(error: &io::Error) -> String {
    let text = error.to_string();
    match (error.raw_os_error(), error.kind()) {
        (None, _) => text,
        (_, io::ErrorKind::StorageFull) => "the disk is full".to_owned(),
        _ => text.split(" (os error").next().unwrap_or_default().to_lowercase(),
    }
}
