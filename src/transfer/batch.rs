//! The sources from which `ffirst` and `fnext` get their files.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use async_trait::async_trait;

use super::disk::{about_file, on_file};
use super::root::Root;
use super::wildcards::{literal, matches};
use crate::base::fault::Result;

/// A source of files to send.
#[async_trait]
pub(crate) trait Batch: Send + Sync {
    async fn next(&mut self) -> Result<Option<Item>>;
}

/// Receives the peer's verdict on a file. If the transfer ends without a verdict, it is just
/// dropped.
#[async_trait]
pub(crate) trait Receipt: Send + Sync {
    async fn delivered(self: Box<Self>) -> Result<()>;

    async fn declined(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

/// One file of a [`Batch`].
pub(crate) struct Item {
    pub(super) root: Root,
    pub(super) path: PathBuf,
    /// The name to announce to the peer.
    pub(super) name: Vec<u8>,
    pub(super) receipt: Option<Box<dyn Receipt>>,
}

impl Item {
    pub fn new(path: PathBuf, name: Vec<u8>, receipt: Box<dyn Receipt>) -> Self {
        Self { root: Root::default(), path, name, receipt: Some(receipt) }
    }

    pub(crate) fn full_path(&self) -> PathBuf {
        self.root.path.join(&self.path)
    }
}

/// A batch of the files that a script names, with wildcards expanded.
pub(crate) struct Named {
    patterns: Vec<Vec<u8>>,
    working: PathBuf,
    within: Option<PathBuf>,
    sends_paths: bool,
    found: Option<(Root, std::vec::IntoIter<PathBuf>)>,
}

impl Named {
    pub fn new(
        patterns: Vec<Vec<u8>>,
        working: PathBuf,
        within: Option<PathBuf>,
        sends_paths: bool,
    ) -> Self {
        Self { patterns, working, within, sends_paths, found: None }
    }

    /// Finds all files before the first is sent, so that a wrong name cannot fail a batch halfway.
    async fn find(&self) -> Result<(Root, std::vec::IntoIter<PathBuf>)> {
        let root = match &self.within {
            Some(within) => {
                let folder = self.working.join(within);
                on_file(within, move || Root::confined(folder)).await?
            }
            None => Root::open(self.working.clone()),
        };
        let mut paths = indexmap::IndexSet::new();
        for pattern in &self.patterns {
            paths.extend(files(root.clone(), self.relative(pattern)).await?);
        }
        Ok((root, Vec::from_iter(paths).into_iter()))
    }

    /// Strips the confining folder from the start of a pattern, if the pattern includes it.
    fn relative<'p>(&self, pattern: &'p [u8]) -> &'p Path {
        let pattern = Path::new(OsStr::from_bytes(pattern));
        let prefixes = self.within.iter().flat_map(|dir| [dir.clone(), self.working.join(dir)]);
        prefixes.filter_map(|dir| pattern.strip_prefix(dir).ok()).next().unwrap_or(pattern)
    }

    fn name_of(&self, path: &Path) -> Vec<u8> {
        let name: PathBuf = match self.sends_paths {
            true => path.components().filter(|part| matches!(part, Component::Normal(_))).collect(),
            false => path.file_name().unwrap_or_default().into(),
        };
        name.into_os_string().into_encoded_bytes()
    }
}

/// Expands one pattern. A plain name must be a readable file, while wildcards skip everything but
/// regular files.
async fn files(root: Root, pattern: &Path) -> Result<Vec<PathBuf>> {
    let text = pattern.as_os_str().as_bytes().to_vec();
    if let Some(path) = literal(&text) {
        return on_file(&path.clone(), move || root.read(&path).map(|_| vec![path])).await;
    }
    let paths = on_file(pattern, move || {
        let mut paths = matches(&root, &text)?;
        paths.retain(|path| root.is_file(path).unwrap_or(false));
        Ok(paths)
    })
    .await?;
    if paths.is_empty() {
        tracing::info!("{}", about_file(pattern, "no file matches"));
    }
    Ok(paths)
}

#[async_trait]
impl Batch for Named {
    async fn next(&mut self) -> Result<Option<Item>> {
        let (root, mut paths) = match self.found.take() {
            Some(found) => found,
            None => self.find().await?,
        };
        let item = paths.next().map(|path| Item {
            root: root.clone(),
            name: self.name_of(&path),
            path,
            receipt: None,
        });
        self.found = Some((root, paths));
        Ok(item)
    }
}
