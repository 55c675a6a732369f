//! Work on files, kept off the runtime's threads.

use std::fmt::Display;
use std::io;
use std::path::Path;

use crate::base::escape::Escaped;
use crate::base::fault::{Failure, Fault, Result};

/// Runs `work` on the file at `path`, which a failure names.
pub(crate) async fn on_file<T: Send + 'static>(
    path: &Path,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    let outcome = tokio::task::spawn_blocking(work).await.unwrap_or_else(|lost| Err(lost.into()));
    outcome.map_err(|error| about_file(path, explain(&error)))
}

pub(super) fn about_file(path: &Path, what: impl Display) -> Failure {
    Fault::Failed.because(format!("{}: {what}", Escaped(path.as_os_str().as_encoded_bytes())))
}

fn explain(error: &io::Error) -> String {
    let words = error.to_string();
    match (error.raw_os_error(), error.kind()) {
        (None, _) => words,
        (_, io::ErrorKind::StorageFull) => "the disk is full".to_owned(),
        _ => words.split(" (os error").next().unwrap_or_default().to_lowercase(),
    }
}
