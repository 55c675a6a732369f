//! The `sim:` transport: a simulated modem, with the control signals that a pseudo-terminal lacks.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};

use super::{InputSignal, OutputSignal, Port};
use crate::base::fault::{Failure, Fault, Result};
use crate::sim::hayes::{Cable, Exchange, Profile};

/// The size of a serial driver's buffer.
const BUFFER_BYTES: usize = 4096;

/// Starts a modem with this number. It exists until the port is closed.
pub(crate) fn open(exchange: &Exchange, number: &str, profile: Profile) -> Result<Arc<dyn Port>> {
    let (data, terminal) = tokio::io::duplex(BUFFER_BYTES);
    let cable = exchange.plug(number, profile, terminal)?;
    Ok(Arc::new(Simulated { data: Mutex::new(data), cable }))
}

struct Simulated {
    data: Mutex<DuplexStream>,
    cable: Arc<Cable>,
}

fn switched_off() -> Failure {
    Fault::Lost.because("the simulated modem is switched off")
}

#[async_trait]
impl Port for Simulated {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let before = buffer.filled().len();
        Poll::Ready(match ready!(Pin::new(&mut *self.data.lock()).poll_read(cx, buffer)) {
            Ok(()) if buffer.filled().len() > before => Ok(()),
            _ => Err(switched_off()),
        })
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        Pin::new(&mut *self.data.lock()).poll_write(cx, bytes).map_err(|_| switched_off())
    }

    async fn set_signal(&self, signal: OutputSignal, on: bool) -> Result<()> {
        if signal == OutputSignal::Dtr {
            self.cable.set_dtr(on);
        }
        Ok(())
    }

    fn signal(&self, signal: InputSignal) -> Result<Option<bool>> {
        Ok(Some(match signal {
            InputSignal::Cd => self.cable.dcd(),
            InputSignal::Ri => self.cable.ri(),
            InputSignal::Cts | InputSignal::Dsr => true,
        }))
    }

    async fn close(&self) -> Result<()> {
        self.cable.unplug();
        Ok(())
    }
}

impl Drop for Simulated {
    fn drop(&mut self) {
        self.cable.unplug();
    }
}
