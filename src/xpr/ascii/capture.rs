//! Saves what a device prints, up to a marker or a silence.

use memchr::memmem;

use super::Config;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::xpr::buffered_host::BufferedHost;
use crate::xpr::{Offer, Open, Outcome, Update};

pub(super) async fn receive(io: &mut BufferedHost<'_>, config: &Config) -> Result<()> {
    let name = io.host.gets("name");
    let name =
        name.ok_or_else(|| Fault::Transfer.because("a capture needs a name for its file"))?;
    let offer = Offer { name, ..Offer::default() };
    let Some(opened) = io.host.fopen(Open::Inbound(&offer)).await? else { return Ok(()) };
    let (eof, mut newlines) = (&config.eof, config.newlines);
    let mut saved = 0;
    loop {
        let started = saved > 0 || !io.buffered().is_empty();
        let ends_by_silence = started && eof.is_empty();
        let timeout = if ends_by_silence { config.idle } else { config.timeout };
        if !io.fill(io.deadline(timeout)).await? {
            if ends_by_silence {
                break;
            }
            let awaited = if started { quoted(eof) } else { "input".into() };
            let message = format!(
                "no {awaited} arrived, and the line was silent for {}",
                Time::from(timeout)
            );
            return Err(Fault::Transfer.because(message));
        }
        if io.take_skip() {
            return io.host.fclose(opened.file, Outcome::Skipped).await;
        }
        let input = io.buffered();
        let end = memmem::find(input, eof).filter(|_| !eof.is_empty());
        // The last few bytes may be the start of the marker.
        let count = end.unwrap_or(input.len().saturating_sub(eof.len().saturating_sub(1)));
        let text = newlines.convert(&input[..count]);
        io.consume(count);
        io.host.fwrite(opened.file, &text).await?;
        saved += text.len() as u64;
        io.host.update(Update { bytes: Some(saved), ..Update::default() });
        if end.is_some() {
            io.consume(eof.len());
            break;
        }
    }
    io.host.fclose(opened.file, Outcome::Complete).await
}
