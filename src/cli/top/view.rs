//! Shares the screen among the panes, and draws them.

use jiff::Timestamp;
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, Borders, Sparkline, Table, TableState};

use super::board::{Board, Pane};
use super::listing::table;
use super::rows::{self, text};
use super::traffic::{Rates, heights, rate};

const KEYS: &str = "Tab pane  ↑↓ row  q leave";
/// A pane's rule and its headings.
const TRIMMINGS: u16 = 2;
const LOWEST_GRAPH: u16 = 4;
/// Another port gets graphs once each can be this high.
const FAIR_GRAPH: u16 = 8;
const TALLEST_GRAPH: u16 = 16;

pub(super) fn draw(frame: &mut Frame, board: &mut Board) {
    let transfers: Vec<_> = (board.status.slaves.iter())
        .filter_map(|slave| Some(rows::transfer(&slave.name, slave.transfer.as_ref()?)))
        .collect();
    let counts = [board.status.slaves.len(), board.status.ports.len(), transfers.len()];
    let [top, body] =
        frame.area().layout(&Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]));
    let [slaves_area, ports_area, transfers_area, rest] = share(body, counts, board.focus);
    draw_heading(frame, top, board);

    let slaves =
        table(&rows::SLAVE, board.status.slaves.iter().map(rows::slave).collect(), body.width);
    let has_focus = board.focus == Pane::Slaves;
    draw_pane(frame, slaves_area, ("Slaves", counts[0]), slaves, has_focus, &mut board.slaves);

    let ports = board.status.ports.iter();
    let ports = ports.filter_map(|port| Some(rows::port(port, board.traffic.get(&port.name)?)));
    let ports = table(&rows::PORT, ports.collect(), body.width);
    draw_pane(frame, ports_area, ("Ports", counts[1]), ports, !has_focus, &mut board.ports);

    let transfers = table(&rows::TRANSFER, transfers, body.width);
    draw_pane(
        frame,
        transfers_area,
        ("Transfers", counts[2]),
        transfers,
        false,
        &mut TableState::new(),
    );

    if rest.height >= LOWEST_GRAPH {
        draw_graphs(frame, rest, board);
    }
}

/// The areas of slaves, ports and transfers, and what is left for graphs.
fn share(body: Rect, counts: [usize; 3], focus: Pane) -> [Rect; 4] {
    let (mut heights, mut spare) = ([0; 3], body.height);
    let order = if focus == Pane::Slaves { [0, 1, 2] } else { [1, 0, 2] };
    for pane in order {
        if counts[pane] > 0 && spare > TRIMMINGS {
            heights[pane] = TRIMMINGS + 1;
            spare -= heights[pane];
        }
    }
    // A long list gives way to the graphs only on a screen that has room for both.
    let kept = if body.height >= 4 * FAIR_GRAPH && counts[1] > 0 { FAIR_GRAPH } else { 0 };
    for pane in order.into_iter().cycle().take(3 * usize::from(body.height)) {
        let has_more = heights[pane] > 0 && usize::from(heights[pane] - TRIMMINGS) < counts[pane];
        if has_more && spare > kept {
            heights[pane] += 1;
            spare -= 1;
        }
    }
    body.layout(&Layout::vertical([heights[0], heights[1], heights[2], spare]))
}

fn draw_heading(frame: &mut Frame, area: Rect, board: &Board) {
    let status = &board.status;
    let uptime = Timestamp::now().duration_since(status.started).try_into().unwrap_or_default();
    let heading = match &board.silence {
        Some(why) => text(&format!("No news, trying again: {why}")).red().bold(),
        None if status.slaves.is_empty() && status.ports.is_empty() => {
            text(&format!("wpl {}, with no slaves or ports yet", status.version)).bold()
        }
        None => {
            let uptime = rows::span(uptime);
            text(&format!("wpl {}, process {}, up {uptime}", status.version, status.pid)).bold()
        }
    };
    let keys = Line::from(KEYS).dim().right_aligned();
    if heading.width() + 2 + keys.width() <= usize::from(area.width) {
        frame.render_widget(keys, area);
    }
    frame.render_widget(heading, area);
}

fn draw_pane(
    frame: &mut Frame,
    area: Rect,
    (name, count): (&str, usize),
    table: Table,
    has_focus: bool,
    state: &mut TableState,
) {
    let shown = usize::from(area.height.saturating_sub(TRIMMINGS));
    let title = if shown < count { format!("{name}: {shown} of {count}") } else { name.to_owned() };
    let highlight = if has_focus { Style::new().reversed() } else { Style::new() };
    // A pane that has grown would otherwise stay scrolled, with room to spare.
    *state.offset_mut() = state.offset().min(count.saturating_sub(shown));
    frame.render_stateful_widget(
        table.block(rule(&title)).row_highlight_style(highlight),
        area,
        state,
    );
}

fn draw_graphs(frame: &mut Frame, area: Rect, board: &Board) {
    let ports: Vec<_> =
        board.graphed_ports().take((area.height / FAIR_GRAPH).max(1).into()).collect();
    let height = (area.height / ports.len().max(1) as u16).min(TALLEST_GRAPH);
    let strips = Layout::vertical(ports.iter().map(|_| height)).split(area);
    for (port, strip) in ports.into_iter().zip(strips.iter()) {
        let Some(traffic) = board.traffic.get(&port.name) else { continue };
        let [left, right] = strip.layout(&Layout::horizontal([Constraint::Fill(1); 2]).spacing(2));
        draw_graph(frame, left, &format!("{} in", port.name), &traffic.inward, Color::Cyan);
        draw_graph(frame, right, &format!("{} out", port.name), &traffic.outward, Color::Magenta);
    }
}

fn draw_graph(frame: &mut Frame, area: Rect, name: &str, rates: &Rates, colour: Color) {
    let rates: Vec<_> = rates.recent(area.width.into()).collect();
    let peak = rate(rates.iter().copied().max().unwrap_or(0));
    let eighths = 8 * u64::from(area.height.saturating_sub(1));
    let block = rule(&format!("{name}, peak {peak}"));
    let graph = Sparkline::default().data(heights(&rates, eighths)).max(eighths).fg(colour);
    frame.render_widget(graph, block.inner(area));
    frame.render_widget(block, area);
}

fn rule(title: &str) -> Block<'static> {
    let title = text(&format!("{title} ")).not_dim().bold();
    Block::new().borders(Borders::TOP).border_style(Style::new().dim()).title(title)
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::*;
    use crate::control::{SlaveStatus, StatusReply};
    use crate::line::{PortState, PortStatus};
    use crate::slave::Progress;

    fn status(slaves: std::ops::Range<usize>, bytes_in: u64) -> StatusReply {
        let slave = |number| SlaveStatus {
            name: format!("S{number}"),
            transfer: (number == 1).then(|| Progress {
                file: Some("\x1b[2Jrom.bin".into()),
                size: Some(200_000),
                bytes: 50_000,
                bytes_per_second: 2000,
                ..Progress::default()
            }),
            ..SlaveStatus::default()
        };
        let port = PortStatus {
            name: "board".into(),
            device: "/dev/serial/by-id/usb-FTDI_FT232R_USB_UART_A1B2C3-if00-port0".into(),
            state: PortState::Open,
            problem: None,
            holders: vec!["S1".into()],
            baud: 115_200,
            format: "8N1".into(),
            flow: "none".into(),
            bytes_in,
            bytes_out: 0,
            dropped_bytes: 0,
        };
        let (slaves, ports) = (slaves.map(slave).collect(), vec![port]);
        let (version, started) = ("1".into(), Timestamp::now());
        StatusReply { version, pid: 1, started, slaves, ports, scripts: Vec::new() }
    }

    fn board(slaves: usize) -> Board {
        let now = Instant::now();
        let mut board = Board::new(status(0..slaves, 0), now);
        board.update(Ok(status(0..slaves, 23_040)), now + Duration::from_secs(2));
        board
    }

    fn picture(board: &mut Board, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| draw(frame, board)).unwrap();
        // The test screen cannot spell itself without a width.
        if width == 0 { String::new() } else { terminal.backend().to_string() }
    }

    #[test]
    fn a_large_screen_shows_rates_progress_and_graphs_and_escapes_names() {
        let picture = picture(&mut board(3), 140, 40);
        for part in ["board in, peak 11.5 kB/s", r"\e[2Jrom.bin", "█████░", "25%", "1m15s", "8N1"]
        {
            assert!(picture.contains(part), "{part} is not in\n{picture}");
        }
    }

    #[test]
    fn a_small_screen_keeps_what_matters_most() {
        let picture = picture(&mut board(30), 40, 12);
        for part in ["Slaves: 3 of 30", "11.5 kB/s", "25%"] {
            assert!(picture.contains(part), "{part} is not in\n{picture}");
        }
        assert!(!picture.contains("DEVICE"), "{picture}");
    }

    #[test]
    fn every_size_with_room_for_a_row_shows_the_chosen_slave() {
        let mut board = board(30);
        board.move_by(isize::MAX);
        for width in [0, 1, 2, 7, 20, 80, 500] {
            for height in [0, 1, 2, 3, 4, 5, 9, 13, 33, 60] {
                let picture = picture(&mut board, width, height);
                assert_eq!(picture.contains("S29"), width > 2 && height > 3, "{picture}");
            }
        }
    }

    #[test]
    fn the_choice_stays_on_its_slave_while_others_go() {
        let mut board = board(10);
        board.move_by(7);
        board.update(Ok(status(5..10, 0)), Instant::now() + Duration::from_secs(3));
        assert_eq!(board.slaves.selected(), Some(2));
    }
}
