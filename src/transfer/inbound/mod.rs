//! A file that is being received, from the peer's offer to its final name on disk.

mod abandoned;
mod name;
mod partial;

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use futures_util::future::join_all;

pub(crate) use self::abandoned::remove_abandoned;
pub(crate) use self::name::SafeName;
use self::partial::{Complete, Partial, folder_for};
use super::disk::{about_file, failed, on_file};
use super::policy::{Exists, Policy};
use super::report::Report;
use super::stream::Stream;
use crate::base::fault::Result;
use crate::xpr::{Offer, Outcome};

pub(crate) struct Inbound {
    pub stream: Stream,
    /// The number of bytes that were already on disk when the file was opened.
    pub held: u64,
    partial: Arc<Partial>,
    /// An existing file of the same name, which may be a prefix of the offered file. Most such
    /// files turn out to be complete, so the stream reads it directly and copies it only at the
    /// first write.
    existing: Option<Arc<File>>,
    exists: Exists,
    max_bytes: u64,
    keeps_partial: bool,
    modified: Option<SystemTime>,
    /// The sender's permissions, if they are to be applied.
    mode: Option<u32>,
    /// A write has failed, so the file may have a gap.
    is_damaged: bool,
    /// The file's final path, or why it has none, once it has been published.
    published: Option<Result<PathBuf>>,
}

/// The initial state of an inbound file.
struct Start {
    partial: Partial,
    existing: Option<File>,
    held: u64,
}

impl Inbound {
    /// Opens a partial file for the offer, or returns `None` if the policy skips the file.
    pub async fn open(policy: &Policy, name: SafeName, offer: &Offer) -> Result<Option<Self>> {
        let path = policy.dir.join(name.path());
        let (rules, offered) = (policy.clone(), offer.clone());
        let start = on_file(&path, move || Start::find(&rules, name, &offered)).await?;
        Ok(start.map(|Start { partial, existing, held }| {
            let existing = existing.map(Arc::new);
            Self {
                stream: Stream::new(existing.as_ref().unwrap_or(&partial.file).clone(), path),
                held,
                partial: Arc::new(partial),
                existing,
                exists: policy.exists,
                max_bytes: policy.max_bytes,
                keeps_partial: policy.keeps_partial,
                modified: offer.modified,
                mode: offer.mode.filter(|_| policy.applies_modes),
                is_damaged: false,
                published: None,
            }
        }))
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let was_damaged = std::mem::replace(&mut self.is_damaged, true);
        if self.stream.position() + bytes.len() as u64 > self.max_bytes {
            self.keeps_partial = false;
            return Err(about_file(self.stream.path(), too_large(self.max_bytes)));
        }
        if let Some(existing) = self.existing.take() {
            self.copy_in(existing).await?;
        }
        self.stream.write(bytes).await?;
        self.is_damaged = was_damaged;
        Ok(())
    }

    pub async fn flush(&mut self) -> Result<()> {
        self.stream.flush().await.inspect_err(|_| self.is_damaged = true)
    }

    /// Restarts from byte 0, because the data on disk belongs to a different file.
    pub async fn restart(&mut self) -> Result<()> {
        (self.existing, self.held) = (None, 0);
        self.stream = Stream::new(self.partial.file.clone(), self.stream.path().to_owned());
        self.on_partial(|partial| partial.file.set_len(0)).await
    }

    /// Gives a complete file its final name, or abandons an incomplete one. The resulting path is
    /// stored in `report`.
    pub async fn close(
        mut self,
        mut outcome: Result<Outcome>,
        report: &mut Report,
    ) -> Result<Outcome> {
        report.bytes = self.stream.position();
        if outcome == Ok(Outcome::Complete) && self.published.is_none() {
            Self::publish_all(vec![&mut self]).await;
        }
        match self.published.take() {
            Some(Ok(path)) => {
                let folders =
                    report.name.iter().rposition(|byte| *byte == b'/').map_or(0, |slash| slash + 1);
                report.name.splice(
                    folders..,
                    path.file_name().unwrap_or_default().as_encoded_bytes().iter().copied(),
                );
                (report.path, report.size) = (path, Some(report.bytes));
                return outcome;
            }
            Some(Err(failure)) => outcome = Err(failure),
            None => {}
        }
        report.path = self.abandon().await.unwrap_or_default();
        outcome
    }

    /// Syncs complete files and gives them their final names. [`Self::close`] has each result.
    pub async fn publish_all(mut files: Vec<&mut Self>) {
        join_all(files.iter_mut().map(|file| file.finish_writing())).await;
        files.retain(|file| file.published.is_none());
        let Some(first) = files.first().map(|file| file.stream.path().to_owned()) else { return };
        let complete: Vec<_> = files.iter().map(|file| file.as_complete()).collect();
        let mut names = on_file(&first, move || Ok(partial::publish(&complete).into_iter())).await;
        for file in files {
            let path = file.stream.path();
            file.published = match &mut names {
                Ok(names) => names.next().map(|name| {
                    name.map(|name| path.with_file_name(name)).map_err(|error| failed(path, &error))
                }),
                Err(failure) => Some(Err(failure.clone())),
            };
        }
    }

    /// Writes the last data. It sets `published` if there is then nothing to rename.
    async fn finish_writing(&mut self) {
        let path = self.stream.path().to_owned();
        self.published = if self.is_damaged {
            Some(Err(about_file(&path, "some of it could not be written")))
        } else if self.existing.is_some() {
            Some(self.on_partial(Partial::remove).await.map(|()| path))
        } else {
            self.stream.flush().await.err().map(Err)
        };
    }

    fn as_complete(&self) -> Complete {
        let Self { exists, modified, mode, .. } = *self;
        Complete { partial: self.partial.clone(), exists, modified, mode }
    }

    /// Abandons the file. Returns the path of the partial file, if that is kept.
    async fn abandon(mut self) -> Option<PathBuf> {
        // Whatever cannot be saved now is sent again when the transfer is resumed.
        self.stream.flush().await.ok();
        let keeps = self.keeps_partial;
        let kept = self.on_partial(move |partial| {
            let keeps = keeps && partial.file.metadata()?.len() > 0;
            if keeps { Ok(true) } else { partial.remove().map(|()| false) }
        });
        let path = self.stream.path().with_file_name(&self.partial.hidden_name);
        (kept.await == Ok(true)).then_some(path)
    }

    async fn copy_in(&mut self, existing: Arc<File>) -> Result<()> {
        let (held, position) = (self.held, self.stream.position());
        self.on_partial(move |partial| {
            (&*existing).rewind()?;
            match io::copy(&mut io::Read::take(&*existing, held), &mut &*partial.file)? {
                copied if copied == held => Ok(()),
                _ => Err(io::Error::other("it changed while it was being resumed")),
            }
        })
        .await?;
        self.stream = Stream::new(self.partial.file.clone(), self.stream.path().to_owned());
        self.stream.seek(SeekFrom::Start(position)).await.map(drop)
    }

    async fn on_partial<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Partial) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let partial = self.partial.clone();
        on_file(self.stream.path(), move || work(&partial)).await
    }
}

impl Start {
    fn find(policy: &Policy, name: SafeName, offer: &Offer) -> io::Result<Option<Self>> {
        let folder = folder_for(&policy.dir, &name)?;
        if policy.exists == Exists::Skip && folder.symlink_metadata(name.numbered(0)).is_ok() {
            return Ok(None);
        }
        let size = offer.size.unwrap_or(0);
        if size > policy.max_bytes {
            return Err(too_large(policy.max_bytes));
        }
        let name = SafeName { identity: offer.identity, is_mail: policy.keeps_mail_names, ..name };
        let partial = Partial::claim(folder, name)?;
        let resumes = policy.exists == Exists::Resume && offer.resumable;
        if !resumes {
            partial.file.set_len(0)?;
        }
        let kept = partial.file.metadata()?.len();
        if let Err(error) = partial.check_room(size.saturating_sub(kept)) {
            return if kept == 0 { partial.remove().and(Err(error)) } else { Err(error) };
        }
        let may_verify = resumes && offer.identity.is_none();
        let existing = (may_verify && kept == 0).then(|| partial.existing()).flatten();
        let held = existing.as_ref().unwrap_or(&partial.file).metadata()?.len();
        Ok(Some(Self { partial, existing, held }))
    }
}

fn too_large(max_bytes: u64) -> io::Error {
    io::Error::other(format!("the file is larger than max_bytes={max_bytes}"))
}
