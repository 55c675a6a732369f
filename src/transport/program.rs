//! A program as the far end of a line, on a pseudo-terminal.

use std::fmt;
use std::path::PathBuf;
use std::pin::Pin;
use std::process::ExitStatus;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::task::AtomicWaker;
use rustix::termios::{Winsize, tcsetwinsize};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::process::Command;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::Port;
use crate::base::child::{self, Attach, Child, GRACE};
use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::pty::Pty;

/// The message for the loss of a port whose program has read all its input and exited with status
/// 0.
pub(crate) const PROGRAM_ENDED: &str = "the program has ended";

const WINDOW: Winsize = Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 };
/// How often closing checks whether the program has read its input.
const INPUT_POLL: Duration = Duration::from_millis(50);

/// A program and its arguments. No shell ever sees them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ProgramDevice {
    /// This is never empty.
    pub words: Vec<String>,
    /// The program's working folder.
    pub folder: PathBuf,
}

impl ProgramDevice {
    /// Splits the text after `exec:` into words, with a shell's quotes but no expansion.
    pub fn parse(text: &str, folder: PathBuf) -> Result<Self> {
        let words = shlex::split(text).filter(|words| !words.is_empty()).ok_or_else(|| {
            let text = quoted(text);
            Fault::Script.because(format!("exec: needs a program and matching quotes, not {text}"))
        })?;
        Ok(Self { words, folder })
    }

    pub(super) fn start(&self) -> Result<Arc<dyn Port>> {
        let no_terminal =
            |error| Fault::NoPort.because(format!("cannot make a pseudo-terminal: {error}"));
        let pty = Pty::cooked().map_err(no_terminal)?;
        tcsetwinsize(pty.slave(), WINDOW).map_err(|error| no_terminal(error.into()))?;
        let terminal = || pty.slave().try_clone_to_owned().map_err(no_terminal);
        let mut command = child::command_in(&self.folder, self.words[0].as_ref());
        command.args(&self.words[1..]).stdin(terminal()?).stdout(terminal()?).stderr(terminal()?);
        Ok(Arc::new(Program::start(command, pty)?))
    }
}

impl fmt::Display for ProgramDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = self.words.iter().map(|word| match word.contains([' ', '"']) {
            true => format!("'{word}'"),
            false => word.clone(),
        });
        write!(f, "exec:{}", Escaped(words.collect::<Vec<_>>().join(" ").as_bytes()))
    }
}

struct Program {
    pty: Pty,
    ending: Arc<Ending>,
}

#[derive(Default)]
struct Ending {
    requested: CancellationToken,
    finished: CancellationToken,
    /// How the program ended.
    failure: OnceLock<Failure>,
    reader: AtomicWaker,
}

impl Program {
    fn start(command: Command, pty: Pty) -> Result<Self> {
        let child = Child::spawn(command, Attach::Terminal);
        let child = child.map_err(|failure| Fault::NoPort.because(failure.message()))?;
        let ending = Arc::<Ending>::default();
        tokio::spawn(ending.clone().supervise(child));
        Ok(Self { pty, ending })
    }

    /// Waits until the program has read all that was sent to it, or has ended.
    async fn await_input_read(&self) {
        // The kernel passes input on a moment later, and the program needs a moment to act on it.
        sleep(INPUT_POLL).await;
        while self.unread_input() > 0 {
            sleep(INPUT_POLL).await;
        }
    }

    fn unread_input(&self) -> u64 {
        rustix::io::ioctl_fionread(self.pty.slave()).unwrap_or(0)
    }
}

impl Ending {
    async fn supervise(self: Arc<Self>, mut child: Child) {
        let status = self.requested.run_until_cancelled(child.wait()).await;
        if status.is_none() {
            child.terminate();
            timeout(GRACE, child.wait()).await.ok();
        }
        drop(child);
        self.failure.get_or_init(|| describe(status));
        self.reader.wake();
        self.finished.cancel();
    }
}

fn describe(status: Option<Result<ExitStatus>>) -> Failure {
    Fault::Lost.because(match status.map(|status| status.and_then(child::check)) {
        Some(Err(how)) => format!("the program {how}"),
        _ => PROGRAM_ENDED.to_owned(),
    })
}

#[async_trait]
impl Port for Program {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        self.ending.reader.register(cx.waker());
        let Some(failure) = self.ending.failure.get() else {
            return Pin::new(&mut &self.pty).poll_read(cx, buffer).map_err(lost);
        };
        let count = self.pty.read_now(buffer.initialize_unfilled());
        buffer.advance(count);
        Poll::Ready(match (count, self.unread_input()) {
            (1.., _) => Ok(()),
            (0, 0) => Err(failure.clone()),
            (0, unread) => {
                Err(failure.clone().with_detail(format!("it left {unread} bytes of input unread")))
            }
        })
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        match self.ending.failure.get() {
            Some(failure) => Poll::Ready(Err(failure.clone())),
            None => Pin::new(&mut &self.pty).poll_write(cx, bytes).map_err(lost),
        }
    }

    async fn close(&self) -> Result<()> {
        let Ending { requested, finished, .. } = &*self.ending;
        let waited = timeout(GRACE, finished.run_until_cancelled(self.await_input_read())).await;
        let unread = self.unread_input();
        requested.cancel();
        finished.cancelled().await;
        waited.map(drop).map_err(|_| {
            Fault::Timeout.because(format!("the program has not read the last {unread} bytes"))
        })
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.ending.requested.cancel();
    }
}

fn lost(error: std::io::Error) -> Failure {
    Fault::Lost.because(format!("the program's terminal has failed: {error}"))
}
