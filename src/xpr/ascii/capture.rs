//! Saves what a device prints, up to a marker or a silence.

use memchr::memmem;

use super::Config;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::xpr::link::Link;
use crate::xpr::{Offer, Open, Outcome, Update};

pub(super) async fn receive(link: &mut Link<'_>, config: &Config) -> Result<()> {
    let name = link.host.gets("name");
    let name =
        name.ok_or_else(|| Fault::Transfer.because("a capture needs a name for its file"))?;
    let offer = Offer { name, ..Offer::default() };
    let Some(opened) = link.host.fopen(Open::Inbound(&offer)).await? else { return Ok(()) };
    let (eof, mut newlines) = (&config.eof, config.newlines);
    let mut saved = 0;
    loop {
        let started = saved > 0 || !link.buffered().is_empty();
        let ends_by_silence = started && eof.is_empty();
        let patience = if ends_by_silence { config.idle } else { config.timeout };
        if !link.fill(link.deadline(patience)).await? {
            if ends_by_silence {
                break;
            }
            let awaited = if started { quoted(eof) } else { "input".into() };
            let message = format!("no {awaited} came after {} of silence", Time::from(patience));
            return Err(Fault::Transfer.because(message));
        }
        if link.take_skip() {
            return link.host.fclose(opened.file, Outcome::Skipped).await;
        }
        let input = link.buffered();
        let end = memmem::find(input, eof).filter(|_| !eof.is_empty());
        // The last few bytes may be the start of the marker.
        let count = end.unwrap_or(input.len().saturating_sub(eof.len().saturating_sub(1)));
        let text = newlines.convert(&input[..count]);
        link.consume(count);
        link.host.fwrite(opened.file, &text).await?;
        saved += text.len() as u64;
        link.host.update(Update { bytes: Some(saved), ..Update::default() });
        if end.is_some() {
            link.consume(eof.len());
            break;
        }
    }
    link.host.fclose(opened.file, Outcome::Complete).await
}
