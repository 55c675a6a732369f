//! What users wrote for an earlier release, or stored with it, still works.
//!
//! The data folders here hold files exactly as a release shipped or wrote them, and are never
//! edited. A new storage format gets a new `format-N` folder, and a release that adds to the
//! interfaces gets a new `release-N` folder.

mod formats;
mod interfaces;
mod rust_api;
mod user_files;

use std::path::{Path, PathBuf};

use crate::support::{Folder, ROOT};

/// Returns the path of a file or folder of the first release.
fn released(name: &str) -> PathBuf {
    Path::new(ROOT).join("tests/suite/stored/release-1").join(name)
}

fn released_text(name: &str) -> String {
    std::fs::read_to_string(released(name)).unwrap()
}

/// Copies a folder of the first release into a new working folder.
fn copy_of(name: &str) -> Folder {
    let (folder, source) = (Folder::new(), released(name));
    let pattern = format!("{}/**/*", glob::Pattern::escape(source.to_str().unwrap()));
    for file in glob::glob(&pattern).unwrap().flatten().filter(|path| path.is_file()) {
        folder.write(file.strip_prefix(&source).unwrap(), std::fs::read(&file).unwrap());
    }
    folder
}
