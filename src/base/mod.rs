//! Small types that every other module shares.

pub(crate) mod blocking;
pub(crate) mod child;
pub(crate) mod escape;
pub(crate) mod fault;
pub(crate) mod file_id;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
pub(crate) mod in_place;
pub(crate) mod limits;
pub(crate) mod log_lines;
pub(crate) mod name;
pub(crate) mod number;
pub(crate) mod password;
pub(crate) mod pty;
pub(crate) mod redact;
mod secret_forms;
pub(crate) mod settings;
pub(crate) mod text;
pub(crate) mod time;
