//! A slave's implementation of the XPR callbacks.

use std::io::SeekFrom;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::{Duration, Instant};

use async_trait::async_trait;

use crate::base::fault::Result;
use crate::base::settings::Settings;
use crate::base::time::Time;
use crate::lang::Builtin;
use crate::slave::Wpi;
use crate::transfer::{self, OpenFile, Plain};
use crate::xpr::{
    Abort, FileHandle, FileInfo, Host, HostInfo, Open, Opened, OptionSpec, Options, Outbound,
    Outcome, Update,
};

/// Awaits an operation on an open file. The file is taken out of the table meanwhile, so that the
/// slave can serve immediate requests.
macro_rules! with_file {
    ($wpi:ident, $file:ident, $($call:tt)*) => {{
        let mut open = $wpi.transfers.files.take($file)?;
        let outcome = $wpi.wait_uninterruptibly(open.$($call)*).await;
        $wpi.transfers.files.put_back($file, open);
        outcome
    }};
}

/// Relative paths start at the slaves' working folder. `ffirst`, `fnext` and inbound or outbound
/// files work only in a protocol that `XprSend` or `XprReceive` runs, because only that has a
/// batch.
#[async_trait]
impl Host for Wpi {
    async fn sread(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize> {
        self.read_line_bytes(buffer, timeout).await
    }

    async fn swrite(&mut self, bytes: &[u8]) -> Result<()> {
        self.write_line_bytes(bytes).await
    }

    async fn sflush(&mut self) -> Result<()> {
        self.host_line().await?.discard_input();
        Ok(())
    }

    async fn squery(&mut self) -> Result<usize> {
        Ok(self.host_line().await?.unread_count())
    }

    async fn setserial(&mut self, settings: Option<Settings>) -> Result<Settings> {
        let line = self.host_line().await?;
        let before = line.settings();
        if let Some(settings) = settings {
            self.wait_or_fail(line.set_serial(settings)).await??;
            if self.transfers.running.is_none() {
                self.set_builtin(Builtin::Baud, settings.baud);
            }
        }
        Ok(before)
    }

    async fn fopen(&mut self, what: Open<'_>) -> Result<Option<Opened>> {
        match what {
            Open::Inbound(offer) => self.open_inbound(offer).await,
            Open::Outbound(outbound) => self.open_outbound(outbound).await,
            Open::Path(path, mode) => {
                let opening = Plain::open(self.path(path.as_os_str().as_bytes()), mode);
                let (plain, length) = self.wait_uninterruptibly(opening).await?;
                Ok(Some(self.transfers.files.insert(OpenFile::Plain(plain), length)))
            }
        }
    }

    async fn fclose(&mut self, file: FileHandle, outcome: Outcome) -> Result<()> {
        self.close_file(file, Ok(outcome)).await
    }

    async fn fclose_all(&mut self, files: &[(FileHandle, Outcome, Update<'_>)]) -> Result<()> {
        self.close_files(files).await
    }

    async fn fread(&mut self, file: FileHandle, buffer: &mut [u8]) -> Result<usize> {
        with_file!(self, file, read(buffer))
    }

    async fn fwrite(&mut self, file: FileHandle, bytes: &[u8]) -> Result<()> {
        with_file!(self, file, write(bytes))
    }

    async fn fseek(&mut self, file: FileHandle, to: SeekFrom) -> Result<u64> {
        with_file!(self, file, stream().seek(to))
    }

    async fn finfo(&mut self, path: &Path) -> Result<FileInfo> {
        self.wait_uninterruptibly(transfer::examine(self.path(path.as_os_str().as_bytes()))).await
    }

    async fn ffirst(&mut self) -> Result<Option<Outbound>> {
        self.next_outbound(true).await
    }

    async fn fnext(&mut self) -> Result<Option<Outbound>> {
        self.next_outbound(false).await
    }

    async fn unlink(&mut self, path: &Path) -> Result<()> {
        self.wait_uninterruptibly(transfer::unlink(self.path(path.as_os_str().as_bytes()))).await
    }

    fn update(&mut self, update: Update<'_>) {
        self.show_update(&update);
    }

    fn chkabort(&mut self) -> Option<Abort> {
        self.take_transfer_abort()
    }

    async fn chkmisc(&mut self) -> Result<()> {
        tokio::task::consume_budget().await;
        self.wait_in_transfer(async {}).await.map(drop)
    }

    fn gets(&mut self, prompt: &str) -> Option<Vec<u8>> {
        match self
            .transfers
            .running
            .as_ref()
            .and_then(|session| session.receiving.as_ref()?.name.as_ref())
        {
            Some(name) if prompt == "name" => Some(name.path().as_os_str().as_bytes().to_vec()),
            _ => self.transfer_setup().ok()?.given(prompt).map(<[u8]>::to_vec),
        }
    }

    fn options(&mut self, specs: &[OptionSpec]) -> Result<Options> {
        let setup = self.transfer_setup()?;
        Options::resolve(specs, |key| setup.given(key))
    }

    fn getptr(&self) -> HostInfo {
        HostInfo {
            slave: self.publicport().name().to_owned(),
            port: self.port_name().unwrap_or_default(),
        }
    }

    fn sunread(&mut self, bytes: &[u8]) {
        if let Some(line) = self.lines.current().open_line() {
            line.unread(bytes);
        }
    }

    async fn frestart(&mut self, file: FileHandle) -> Result<()> {
        with_file!(self, file, restart())
    }

    async fn fflush(&mut self, file: FileHandle) -> Result<()> {
        with_file!(self, file, flush())
    }

    fn deliver_text(&mut self, text: &[u8]) -> Result<()> {
        self.set_builtin(Builtin::Listing, text);
        Ok(())
    }

    fn now(&self) -> Instant {
        tokio::time::Instant::now().into_std()
    }

    async fn pause(&mut self, duration: Duration) -> Result<()> {
        self.wait_in_transfer(Time::from(duration).deadline().passed()).await.map(drop)
    }
}
