//! A table that drops its less important columns when the screen is narrow.

use ratatui::layout::Constraint;
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::{Row, Table};

const SPACING: usize = 2;
/// No name or path may push the other columns off the screen.
const MAX_COLUMN_WIDTH: usize = 32;
/// The minimum width of the last column. It also gets all remaining space.
const LAST_WIDTH: usize = 20;

pub(super) struct Column {
    pub heading: &'static str,
    /// The column with the highest number is dropped first.
    pub rank: u8,
}

pub(super) fn table<const N: usize>(
    columns: &[Column; N],
    rows: Vec<[Line<'static>; N]>,
    width: u16,
) -> Table<'static> {
    let mut widths: [usize; N] = std::array::from_fn(|index| {
        let max = if index == N - 1 { LAST_WIDTH } else { MAX_COLUMN_WIDTH };
        match rows.iter().map(|row| row[index].width()).max().unwrap_or(0) {
            0 => 0,
            widest => widest.max(columns[index].heading.len()).min(max),
        }
    });
    let needed = |widths: &[usize]| -> usize {
        widths.iter().filter(|width| **width > 0).map(|width| width + SPACING).sum()
    };
    while needed(&widths) > usize::from(width) + SPACING
        && let Some(least) = (1..N).filter(|&at| widths[at] > 0).max_by_key(|&at| columns[at].rank)
    {
        widths[least] = 0;
    }

    let shown: Vec<_> = (0..N).filter(|&index| widths[index] > 0).collect();
    let constraints = shown.iter().map(|&index| match index == N - 1 {
        true => Constraint::Fill(1),
        false => Constraint::Length(widths[index] as u16),
    });
    let heading = |&index: &usize| Line {
        alignment: rows.first().and_then(|row| row[index].alignment),
        ..columns[index].heading.into()
    };
    let header = Row::new(shown.iter().map(heading)).bold();
    let rows = rows.iter().map(|row| Row::new(shown.iter().map(|&index| row[index].clone())));
    Table::new(rows, constraints).header(header).column_spacing(SPACING as u16)
}
