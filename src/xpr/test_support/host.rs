//! A host with its files in memory, whose callbacks fail on demand.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::io::{Cursor, Read, Seek, SeekFrom, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::time::{Instant, sleep_until};

use super::{File, Report, Side};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;
use crate::xpr::{
    Abort, FileHandle, FileInfo, Host, HostInfo, Open, Opened, OptionSpec, Options, Outbound,
    Outcome, Update,
};

/// A line that accepts nothing for this long has failed.
const STALL: Duration = Duration::from_secs(60);

pub(crate) struct TestHost<L> {
    side: Side,
    start: Instant,
    input: Input<L>,
    output: WriteHalf<L>,
    written: Vec<u8>,
    writes: usize,
    files: Vec<Slot>,
    next_in_batch: usize,
    calls: Vec<&'static str>,
    /// The number of calls other than waits.
    steps: usize,
    text: Vec<u8>,
}

struct Input<L> {
    line: ReadHalf<L>,
    arrived: VecDeque<u8>,
    ended: bool,
}

/// A file that was opened or skipped. It is open until it has an outcome.
struct Slot {
    file: File,
    data: Cursor<Vec<u8>>,
    outcome: Option<Outcome>,
}

impl<L: AsyncRead> Input<L> {
    async fn more(&mut self) {
        let mut bytes = [0; 4096];
        match self.line.read(&mut bytes).await {
            Ok(count @ 1..) => self.arrived.extend(&bytes[..count]),
            _ => self.ended = true,
        }
    }

    fn gather(&mut self, wanted: usize) {
        while self.arrived.len() < wanted
            && !self.ended
            && tokio::task::unconstrained(self.more()).now_or_never().is_some()
        {}
    }
}

fn hung_up() -> Failure {
    Fault::NoCarrier.because("the far end hung up")
}

fn info(file: &File) -> FileInfo {
    FileInfo {
        size: file.data.len() as u64,
        modified: file.modified,
        mode: file.mode,
        text: file.data.is_ascii(),
    }
}

impl<L: AsyncRead + AsyncWrite> TestHost<L> {
    pub fn new(side: Side, line: L) -> Self {
        let (line, output) = tokio::io::split(line);
        Self {
            side,
            start: Instant::now(),
            input: Input { line, arrived: VecDeque::new(), ended: false },
            output,
            written: Vec::new(),
            writes: 0,
            files: Vec::new(),
            next_in_batch: 0,
            calls: Vec::new(),
            steps: 0,
            text: Vec::new(),
        }
    }

    pub fn report(self, result: Result<()>, elapsed: Duration) -> Report {
        let ended = |slot: Slot| {
            let file = File { data: slot.data.into_inner(), ..slot.file };
            (file, slot.outcome.unwrap_or(Outcome::Failed))
        };
        Report {
            result,
            files: self.files.into_iter().map(ended).collect(),
            written: self.written,
            unread: self.input.arrived.into(),
            calls: self.calls,
            steps: self.steps,
            text: self.text,
            settings: self.side.settings,
            elapsed,
        }
    }

    async fn call(&mut self, name: &'static str) -> Result<()> {
        if !matches!(name, "sread" | "chkmisc") {
            let step = self.steps;
            self.steps += 1;
            for (_, pause) in self.side.stalls.iter().filter(|(at, _)| *at == step) {
                tokio::time::sleep(*pause).await;
            }
        }
        self.note_call(name)
    }

    fn note_call(&mut self, name: &'static str) -> Result<()> {
        self.calls.push(name);
        if self.side.failing_call == Some(self.calls.len() - 1) {
            return Err(Fault::Failed.because(format!("{name} was made to fail")));
        }
        Ok(())
    }

    fn open(&mut self, file: FileHandle) -> &mut Slot {
        let slot = &mut self.files[file.0 as usize];
        assert!(slot.outcome.is_none(), "{:?} was used after it was closed", slot.file);
        slot
    }

    fn named(&self, name: &[u8]) -> Option<&File> {
        self.side.files.iter().find(|file| file.name == name)
    }

    fn at(&self, path: &Path) -> Result<&File> {
        self.named(path.as_os_str().as_bytes()).ok_or_else(|| Fault::Failed.because("no such file"))
    }

    fn given(&self, key: &str) -> Option<&'static [u8]> {
        self.side
            .options
            .iter()
            .rfind(|(known, _)| *known == key)
            .map(|(_, value)| value.as_bytes())
    }

    fn next_outbound(&mut self) -> Option<Outbound> {
        let file = self.side.files.get(self.next_in_batch)?;
        self.next_in_batch += 1;
        let path = OsStr::from_bytes(&file.name).into();
        Some(Outbound { path, name: file.name.clone(), info: info(file) })
    }

    /// Returns when a wait of `duration` ends, which is earlier if an abort is due.
    fn wait_end(&self, duration: Duration) -> Instant {
        let end = Instant::now() + duration;
        self.side.abort.map_or(end, |(_, after)| end.min(self.start + after))
    }
}

#[async_trait]
impl<L: AsyncRead + AsyncWrite + Send> Host for TestHost<L> {
    async fn sread(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize> {
        self.call("sread").await?;
        self.input.gather(buffer.len());
        let end = self.wait_end(timeout);
        while self.input.arrived.len() < buffer.len() && !self.input.ended && Instant::now() < end {
            tokio::time::timeout_at(end, self.input.more()).await.ok();
        }
        if self.input.arrived.is_empty() && self.input.ended {
            return Err(hung_up());
        }
        self.input.arrived.make_contiguous();
        Ok(self.input.arrived.read(buffer).unwrap())
    }

    async fn swrite(&mut self, bytes: &[u8]) -> Result<()> {
        self.call("swrite").await?;
        let repeated = [bytes, bytes].concat();
        let is_repeated = self.side.repeated_writes.contains(&self.writes);
        let bytes = if is_repeated { &repeated } else { bytes };
        self.writes += 1;

        self.written.extend(bytes);
        let (mut rest, mut stalled) = (bytes, Instant::now() + STALL);
        while !rest.is_empty() {
            tokio::select! {
                biased;
                count = self.output.write(rest) => {
                    rest = &rest[count.map_err(|_| hung_up())?..];
                    stalled = Instant::now() + STALL;
                }
                () = self.input.more(), if !self.input.ended => {}
                () = sleep_until(stalled) => return Err(Fault::Timeout.because("the line stalled")),
            }
        }
        Ok(())
    }

    async fn sflush(&mut self) -> Result<()> {
        self.call("sflush").await?;
        self.input.gather(usize::MAX);
        self.input.arrived.clear();
        Ok(())
    }

    async fn squery(&mut self) -> Result<usize> {
        self.call("squery").await?;
        self.input.gather(usize::MAX);
        Ok(self.input.arrived.len())
    }

    async fn setserial(&mut self, settings: Option<Settings>) -> Result<Settings> {
        self.call("setserial").await?;
        let before = self.side.settings;
        self.side.settings = settings.unwrap_or(before);
        Ok(before)
    }

    async fn fopen(&mut self, what: Open<'_>) -> Result<Option<Opened>> {
        self.call("fopen").await?;
        let mut file = match what {
            Open::Outbound(outbound) => self.at(&outbound.path)?.clone(),
            Open::Path(path, _) => self.at(path)?.clone(),
            Open::Inbound(offer) => {
                let held = self.named(&offer.name).filter(|_| offer.resumable);
                let data = held.map(|held| held.data.clone()).unwrap_or_default();
                File { name: offer.name.clone(), data, modified: offer.modified, mode: offer.mode }
            }
        };
        let skipped = self.side.skips.iter().any(|name| name.as_bytes() == file.name);
        let opened =
            Opened { file: FileHandle(self.files.len() as u64), length: file.data.len() as u64 };
        let data = Cursor::new(std::mem::take(&mut file.data));
        self.files.push(Slot { file, data, outcome: skipped.then_some(Outcome::Skipped) });
        Ok((!skipped).then_some(opened))
    }

    async fn fclose(&mut self, file: FileHandle, outcome: Outcome) -> Result<()> {
        let closed = self.call("fclose").await;
        self.open(file).outcome = Some(if closed.is_ok() { outcome } else { Outcome::Failed });
        closed
    }

    async fn fread(&mut self, file: FileHandle, buffer: &mut [u8]) -> Result<usize> {
        self.call("fread").await?;
        Ok(Read::read(&mut self.open(file).data, buffer).unwrap())
    }

    async fn fwrite(&mut self, file: FileHandle, bytes: &[u8]) -> Result<()> {
        self.call("fwrite").await?;
        Write::write_all(&mut self.open(file).data, bytes).unwrap();
        Ok(())
    }

    async fn fseek(&mut self, file: FileHandle, to: SeekFrom) -> Result<u64> {
        self.call("fseek").await?;
        self.open(file).data.seek(to).map_err(|error| Fault::Failed.because(error.to_string()))
    }

    async fn finfo(&mut self, path: &Path) -> Result<FileInfo> {
        self.call("finfo").await?;
        self.at(path).map(info)
    }

    async fn ffirst(&mut self) -> Result<Option<Outbound>> {
        self.call("ffirst").await?;
        self.next_in_batch = 0;
        Ok(self.next_outbound())
    }

    async fn fnext(&mut self) -> Result<Option<Outbound>> {
        self.call("fnext").await?;
        Ok(self.next_outbound())
    }

    async fn unlink(&mut self, path: &Path) -> Result<()> {
        self.call("unlink").await?;
        self.at(path).map(drop)
    }

    fn update(&mut self, _: Update<'_>) {}

    fn chkabort(&mut self) -> Option<Abort> {
        self.side.abort.take_if(|(_, after)| self.start.elapsed() >= *after).map(|(abort, _)| abort)
    }

    async fn chkmisc(&mut self) -> Result<()> {
        tokio::task::consume_budget().await;
        self.call("chkmisc").await
    }

    fn gets(&mut self, prompt: &str) -> Option<Vec<u8>> {
        self.given(prompt).or((prompt == "name").then_some(b"received")).map(<[u8]>::to_vec)
    }

    fn options(&mut self, specs: &[OptionSpec]) -> Result<Options> {
        self.note_call("options")?;
        Options::resolve(specs, |key| self.given(key))
    }

    fn getptr(&self) -> HostInfo {
        HostInfo { slave: "TEST".into(), port: "wire".into() }
    }

    fn sunread(&mut self, bytes: &[u8]) {
        bytes.iter().rev().for_each(|byte| self.input.arrived.push_front(*byte));
    }

    async fn frestart(&mut self, file: FileHandle) -> Result<()> {
        self.call("frestart").await?;
        self.open(file).data = Cursor::default();
        Ok(())
    }

    fn deliver_text(&mut self, text: &[u8]) -> Result<()> {
        self.text.extend(text);
        Ok(())
    }

    fn now(&self) -> std::time::Instant {
        Instant::now().into_std()
    }

    async fn pause(&mut self, duration: Duration) -> Result<()> {
        self.call("pause").await?;
        sleep_until(self.wait_end(duration)).await;
        Ok(())
    }
}
