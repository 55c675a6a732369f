//! Divides the screen among the panes, and draws them.

use jiff::Timestamp;
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, Borders, Sparkline, Table, TableState};

use super::listing::table;
use super::model::{Model, Pane};
use super::rows::{self, text};
use super::traffic::{Rates, heights, rate};

const KEYS: &str = "Tab pane  ↑↓ row  q quit";
/// The rows that a pane's rule and headings take.
const HEADER_ROWS: u16 = 2;
const MIN_GRAPH_HEIGHT: u16 = 4;
/// Another port gets graphs only if each can be this high.
const PREFERRED_GRAPH_HEIGHT: u16 = 8;
const MAX_GRAPH_HEIGHT: u16 = 16;

pub(super) fn draw(frame: &mut Frame, model: &mut Model) {
    let transfers: Vec<_> = (model.status.slaves.iter())
        .filter_map(|slave| Some(rows::transfer(&slave.name, slave.transfer.as_ref()?)))
        .collect();
    let counts = [model.status.slaves.len(), model.status.ports.len(), transfers.len()];
    let [top, body] =
        frame.area().layout(&Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]));
    let [slaves_area, ports_area, transfers_area, rest] = share(body, counts, model.focus);
    draw_heading(frame, top, model);

    let slaves =
        table(&rows::SLAVE, model.status.slaves.iter().map(rows::slave).collect(), body.width);
    let has_focus = model.focus == Pane::Slaves;
    draw_pane(frame, slaves_area, ("Slaves", counts[0]), slaves, has_focus, &mut model.slaves);

    let ports = model.status.ports.iter();
    let ports = ports.filter_map(|port| Some(rows::port(port, model.traffic.get(&port.name)?)));
    let ports = table(&rows::PORT, ports.collect(), body.width);
    draw_pane(frame, ports_area, ("Ports", counts[1]), ports, !has_focus, &mut model.ports);

    let transfers = table(&rows::TRANSFER, transfers, body.width);
    draw_pane(
        frame,
        transfers_area,
        ("Transfers", counts[2]),
        transfers,
        false,
        &mut TableState::new(),
    );

    if rest.height >= MIN_GRAPH_HEIGHT {
        draw_graphs(frame, rest, model);
    }
}

/// Returns the areas for slaves, ports and transfers, and what is left for graphs.
fn share(body: Rect, counts: [usize; 3], focus: Pane) -> [Rect; 4] {
    let (mut heights, mut spare) = ([0; 3], body.height);
    let order = if focus == Pane::Slaves { [0, 1, 2] } else { [1, 0, 2] };
    for pane in order {
        if counts[pane] > 0 && spare > HEADER_ROWS {
            heights[pane] = HEADER_ROWS + 1;
            spare -= heights[pane];
        }
    }
    // A long list makes room for the graphs only on a screen that can hold both.
    let kept = if body.height >= 4 * PREFERRED_GRAPH_HEIGHT && counts[1] > 0 {
        PREFERRED_GRAPH_HEIGHT
    } else {
        0
    };
    for pane in order.into_iter().cycle().take(3 * usize::from(body.height)) {
        let has_more = heights[pane] > 0 && usize::from(heights[pane] - HEADER_ROWS) < counts[pane];
        if has_more && spare > kept {
            heights[pane] += 1;
            spare -= 1;
        }
    }
    body.layout(&Layout::vertical([heights[0], heights[1], heights[2], spare]))
}

fn draw_heading(frame: &mut Frame, area: Rect, model: &Model) {
    let status = &model.status;
    let uptime = Timestamp::now().duration_since(status.started).try_into().unwrap_or_default();
    let heading = match &model.error {
        Some(why) => text(&format!("Cannot reach the daemon, retrying: {why}")).red().bold(),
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
    let shown = usize::from(area.height.saturating_sub(HEADER_ROWS));
    let title = if shown < count { format!("{name}: {shown} of {count}") } else { name.to_owned() };
    let highlight = if has_focus { Style::new().reversed() } else { Style::new() };
    // Without this, a pane that has grown would stay scrolled although it has room.
    *state.offset_mut() = state.offset().min(count.saturating_sub(shown));
    frame.render_stateful_widget(
        table.block(rule(&title)).row_highlight_style(highlight),
        area,
        state,
    );
}

fn draw_graphs(frame: &mut Frame, area: Rect, model: &Model) {
    let ports: Vec<_> =
        model.graphed_ports().take((area.height / PREFERRED_GRAPH_HEIGHT).max(1).into()).collect();
    let height = (area.height / ports.len().max(1) as u16).min(MAX_GRAPH_HEIGHT);
    let strips = Layout::vertical(ports.iter().map(|_| height)).split(area);
    for (port, strip) in ports.into_iter().zip(strips.iter()) {
        let Some(traffic) = model.traffic.get(&port.name) else { continue };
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
            serving: Vec::new(),
            reservation: None,
            clients: Vec::new(),
        };
        let (slaves, ports) = (slaves.map(slave).collect(), vec![port]);
        let (version, started) = ("1".into(), Timestamp::now());
        StatusReply {
            config: None,
            state_dir: None,
            version,
            pid: 1,
            started,
            slaves,
            ports,
            scripts: Vec::new(),
        }
    }

    fn model(slaves: usize) -> Model {
        let now = Instant::now();
        let mut model = Model::new(status(0..slaves, 0), now);
        model.update(Ok(status(0..slaves, 23_040)), now + Duration::from_secs(2));
        model
    }

    fn picture(model: &mut Model, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| draw(frame, model)).unwrap();
        // The test backend cannot format a screen of zero width.
        if width == 0 { String::new() } else { terminal.backend().to_string() }
    }

    #[test]
    fn a_large_screen_shows_rates_progress_and_graphs_and_escapes_names() {
        let picture = picture(&mut model(3), 140, 40);
        for part in ["board in, peak 11.5 kB/s", r"\e[2Jrom.bin", "█████░", "25%", "1m15s", "8N1"]
        {
            assert!(picture.contains(part), "{part} is not in\n{picture}");
        }
    }

    #[test]
    fn a_small_screen_keeps_what_matters_most() {
        let picture = picture(&mut model(30), 40, 12);
        for part in ["Slaves: 3 of 30", "11.5 kB/s", "25%"] {
            assert!(picture.contains(part), "{part} is not in\n{picture}");
        }
        assert!(!picture.contains("DEVICE"), "{picture}");
    }

    #[test]
    fn every_size_with_room_for_a_row_shows_the_selected_slave() {
        let mut model = model(30);
        model.move_by(isize::MAX);
        for width in [0, 1, 2, 7, 20, 80, 500] {
            for height in [0, 1, 2, 3, 4, 5, 9, 13, 33, 60] {
                let picture = picture(&mut model, width, height);
                assert_eq!(picture.contains("S29"), width > 2 && height > 3, "{picture}");
            }
        }
    }

    #[test]
    fn the_selection_stays_on_its_slave_while_others_go() {
        let mut model = model(10);
        model.move_by(7);
        model.update(Ok(status(5..10, 0)), Instant::now() + Duration::from_secs(3));
        assert_eq!(model.slaves.selected(), Some(2));
    }
}
