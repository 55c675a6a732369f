//! Expands paths that contain `*`, `?` and `[...]`.

use std::ffi::OsStr;
use std::io;
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};

use super::disk::{about_file, on_file};
use super::root::Root;
use crate::base::fault::Result;

/// As in a shell, only a literal dot matches a hidden file, so a wildcard never matches a partial
/// file.
const SHELL_MATCHING: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// Returns the paths that match `pattern`, sorted, in the form in which the pattern is written. A
/// relative pattern starts at `folder`.
pub(crate) async fn expand(folder: &Path, pattern: &[u8]) -> Result<Vec<PathBuf>> {
    let (root, owned) = (Root::open(folder.to_owned()), pattern.to_vec());
    on_file(Path::new(OsStr::from_bytes(pattern)), move || matches(&root, &owned)).await
}

/// Like [`expand`], but ignores the case of the file's own name, for files that come from DOS and
/// from Unix in turn.
pub(crate) async fn expand_in_any_case(folder: &Path, pattern: &[u8]) -> Result<Vec<PathBuf>> {
    let (root, pattern) = (Root::open(folder.to_owned()), Path::new(OsStr::from_bytes(pattern)));
    let Some((parent, name)) = pattern.parent().zip(pattern.file_name()) else {
        return Ok(Vec::new());
    };
    let (parent, name) = (parent.to_owned(), name.to_owned());
    on_file(pattern, move || {
        let any_case = MatchOptions { case_sensitive: false, ..SHELL_MATCHING };
        let paths = children(&root, &candidates(&root, &parent)?, &compile(&name)?, any_case)?;
        Ok(existing(&root, paths))
    })
    .await
}

/// Returns the path that `pattern` stands for, if it has no wildcards other than escaped ones such
/// as `[*]`.
pub(super) fn literal(mut pattern: &[u8]) -> Option<PathBuf> {
    let mut path = Vec::new();
    loop {
        let (byte, rest) = match pattern {
            [] => return Some(OsStr::from_bytes(&path).into()),
            [b'[', byte @ (b'*' | b'?' | b'[' | b']'), b']', rest @ ..] => (byte, rest),
            [b'*' | b'?', ..] => return None,
            [b'[', rest @ ..] if rest.contains(&b']') => return None,
            [byte, rest @ ..] => (byte, rest),
        };
        path.push(*byte);
        pattern = rest;
    }
}

/// Returns the matching paths. A missing folder has no matches, and an unreadable one is an error.
/// This function blocks.
pub(super) fn matches(root: &Root, pattern: &[u8]) -> io::Result<Vec<PathBuf>> {
    Ok(existing(root, candidates(root, Path::new(OsStr::from_bytes(pattern)))?))
}

/// Expands the wildcards of `pattern`. The parts that have none may not exist.
fn candidates(root: &Root, pattern: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = vec![PathBuf::new()];
    for part in pattern {
        match literal(part.as_bytes()) {
            Some(name) => paths.iter_mut().for_each(|path| path.push(&name)),
            None => paths = children(root, &paths, &compile(part)?, SHELL_MATCHING)?,
        }
    }
    Ok(paths)
}

fn existing(root: &Root, mut paths: Vec<PathBuf>) -> Vec<PathBuf> {
    paths.retain(|path| match root.is_file(path) {
        Ok(_) => !path.as_os_str().is_empty(),
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => false,
        Err(error) => {
            tracing::warn!("skipped {}", about_file(path, error));
            false
        }
    });
    paths
}

fn compile(part: &OsStr) -> io::Result<Pattern> {
    Pattern::new(&part.to_string_lossy())
        .map_err(|error| io::Error::other(format!("not a pattern: {}", error.msg)))
}

fn children(
    root: &Root,
    folders: &[PathBuf],
    pattern: &Pattern,
    options: MatchOptions,
) -> io::Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for folder in folders {
        let mut names = match root.list(folder) {
            Err(error) if matches!(error.kind(), NotFound | NotADirectory) => continue,
            names => names?,
        };
        names.retain(|name| pattern.matches_with(&name.to_string_lossy(), options));
        names.sort();
        found.extend(names.into_iter().map(|name| folder.join(name)));
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn wildcards_match_as_in_a_shell_and_escaped_ones_do_not() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("d")).unwrap();
        for name in [&b"b.c"[..], b"a.c", b"*.c", b".h.c", b"\xe9.c", b"d/x.c"] {
            std::fs::write(folder.path().join(OsStr::from_bytes(name)), "").unwrap();
        }
        let cases: [(&[u8], &str); 6] = [
            (b"*.c", "*.c a.c b.c \u{fffd}.c"),
            (b"[*].c", "*.c"),
            (b"[ab].?", "a.c b.c"),
            (b"*/x.c", "d/x.c"),
            (b"\xe9.c", "\u{fffd}.c"),
            (b"missing/*", ""),
        ];
        for (pattern, expected) in cases {
            let paths = expand(folder.path(), pattern).await.unwrap();
            let names: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
            assert_eq!(names.join(" "), expected);
        }
    }
}
