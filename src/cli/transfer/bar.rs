//! A transfer's progress on standard error: a bar on a terminal, and otherwise a plain line.

use std::time::Duration;

use indicatif::{HumanBytes, HumanDuration, ProgressBar, ProgressStyle};

use super::Verbosity;
use crate::cli::terminal::{self, Results};
use crate::slave::{Progress, Slave};
use crate::xpr::Direction;

const REDRAW_EVERY: Duration = Duration::from_millis(100);

const PRINT_EVERY: Duration = Duration::from_secs(1);
/// Longer names are truncated, to leave room for the bar.
const NAME_COLUMNS: usize = 24;

/// Shows the slave's progress until `work` is done.
pub(in crate::cli) async fn show_progress_during<T>(
    slave: &Slave,
    verbosity: Verbosity,
    work: impl Future<Output = T>,
) -> T {
    let (bar, mut has_open_line) = (ProgressBar::no_length(), false);
    let outcome = tokio::select! {
            outcome = work => outcome,
            never = follow(slave, &bar), if !bar.is_hidden() && verbosity != Verbosity::Quiet => match never {},
    never = print_lines(slave, &mut has_open_line), if bar.is_hidden() && verbosity == Verbosity::Verbose => match never {},
        };
    if has_open_line {
        terminal::note("");
    } else if verbosity != Verbosity::Quiet {
        bar.finish_and_clear();
    }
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

/// Overwrites one line again and again, which minicom shows in its transfer window.
async fn print_lines(slave: &Slave, has_open_line: &mut bool) -> std::convert::Infallible {
    loop {
        tokio::time::sleep(PRINT_EVERY).await;
        if let Some(progress @ Progress { file: Some(name), .. }) = &slave.activity().transfer {
            let name: String = name.chars().take(NAME_COLUMNS).collect();
            Results::StandardError.print(format!("\r{name}: {:40}", figures(progress))).ok();
            *has_open_line = true;
        }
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
