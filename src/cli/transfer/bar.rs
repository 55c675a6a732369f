//! A transfer's progress bar, on standard error if that is a terminal.

use std::time::Duration;

use indicatif::{HumanBytes, HumanDuration, ProgressBar, ProgressStyle};

use crate::cli::terminal;
use crate::slave::{Progress, Slave};
use crate::xpr::Direction;

const REDRAW_EVERY: Duration = Duration::from_millis(100);

/// Longer names are truncated, to leave room for the bar.
const NAME_COLUMNS: usize = 24;

/// Shows the slave's progress until `work` is done.
pub(super) async fn show_during<T>(slave: &Slave, work: impl Future<Output = T>) -> T {
    let bar = ProgressBar::no_length();
    let outcome = tokio::select! {
        outcome = work => outcome,
        never = follow(slave, &bar), if !bar.is_hidden() => match never {},
    };
    bar.finish_and_clear();
    outcome
}

async fn follow(slave: &Slave, bar: &ProgressBar) -> std::convert::Infallible {
    loop {
        if let Some(progress) = slave.activity().transfer {
            draw(bar, &progress);
        }
        tokio::time::sleep(REDRAW_EVERY).await;
    }
}

fn draw(bar: &ProgressBar, progress: &Progress) {
    let size = progress.size.filter(|size| *size > 0);
    let template = match size {
        Some(_) if terminal::has_colour() => "{prefix} {wide_bar:.cyan/blue} {percent:>3}% {msg}",
        Some(_) => "{prefix} {wide_bar} {percent:>3}% {msg}",
        None => "{spinner} {prefix} {wide_msg}",
    };
    bar.set_style(
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
    );
    bar.update(|state| {
        state.set_len(size.unwrap_or(0));
        state.set_pos(progress.bytes);
    });
    match &progress.file {
        Some(name) => {
            bar.set_prefix(name.chars().take(NAME_COLUMNS).collect::<String>());
            bar.set_message(figures(progress));
        }
        None => {
            let peer =
                if progress.direction == Some(Direction::Send) { "receiver" } else { "sender" };
            bar.set_prefix(format!("{}: waiting for the {peer}", progress.protocol));
        }
    }
    bar.tick();
}

fn figures(Progress { bytes, size, bytes_per_second, errors, .. }: &Progress) -> String {
    let mut figures = format!("{}, {}/s", HumanBytes(*bytes), HumanBytes(*bytes_per_second));
    if let Some(seconds) =
        size.and_then(|size| size.saturating_sub(*bytes).checked_div(*bytes_per_second))
    {
        figures += &format!(
            ", {:#} left",
            HumanDuration(Duration::from_secs(seconds.min(u32::MAX.into())))
        );
    }
    if *errors > 0 {
        figures += &format!(", {errors} errors");
    }
    figures
}
