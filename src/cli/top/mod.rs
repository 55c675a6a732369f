//! `wpl top`: a live screen of slaves, ports and transfers.

mod listing;
mod model;
mod rows;
mod screen;
mod traffic;
mod view;

use std::time::{Duration, Instant};

use ratatui::crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use self::model::Model;
use self::screen::Screen;
use super::client::Remote;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::control::{Status, StatusReply};

const MIN_INTERVAL: Duration = Duration::from_millis(50);
/// How long the daemon may take to reply before the screen reports a problem.
const REPLY_TIME: Time = Time::seconds(5);
/// The number of rows that PgUp and PgDn move.
const PAGE: isize = 10;

/// Show the daemon's slaves, ports and transfers on a live screen
#[derive(clap::Args)]
#[command(
    after_help = "Keys: Tab switches between slaves and ports. The arrows, j, k, PgUp, PgDn, \
                        Home and End select a row. q quits."
)]
pub(super) struct Top {
    /// The time between refreshes
    #[arg(short, long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    interval: Duration,
}

fn interval(text: &str) -> Result<Duration> {
    let interval = text.parse::<Time>()?.duration().filter(|time| *time >= MIN_INTERVAL);
    interval.ok_or_else(|| Fault::Script.because("write a time of 50ms or more"))
}

impl Top {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        Screen::require_terminal()?;
        let mut model = Model::new(remote.call(&Status {}).await?, Instant::now());
        let mut screen = Screen::take()?;
        let (sender, mut replies) = mpsc::channel(1);
        tokio::spawn(poll_status(remote, self.interval, sender));
        loop {
            screen.draw(|frame| view::draw(frame, &mut model))?;
            tokio::select! {
                Some(reply) = replies.recv() => model.update(reply, Instant::now()),
                event = screen.next_event() => match event {
                    None => return Ok(0),
                    Some(Event::Key(key)) if quits(key) => return Ok(0),
                    Some(Event::Key(key)) => handle_key(&mut model, key.code),
                    Some(_) => {}
                },
            }
        }
    }
}

/// Polls the status. Each poll makes a new connection, so the screen survives a restart of the
/// daemon.
async fn poll_status(
    remote: Remote,
    interval: Duration,
    replies: mpsc::Sender<Result<StatusReply>>,
) {
    let mut ticks = tokio::time::interval(interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks.tick().await;
    loop {
        ticks.tick().await;
        let reply = REPLY_TIME.deadline().timeout(remote.call(&Status {})).await;
        let error = || Err(Fault::Timeout.because("the daemon does not answer"));
        if replies.send(reply.unwrap_or_else(error)).await.is_err() {
            return;
        }
    }
}

fn quits(key: KeyEvent) -> bool {
    match key.code {
        KeyCode::Char('c' | 'd') => key.modifiers.contains(KeyModifiers::CONTROL),
        code => matches!(code, KeyCode::Char('q' | 'Q') | KeyCode::Esc),
    }
}

fn handle_key(model: &mut Model, key: KeyCode) {
    match key {
        KeyCode::Tab | KeyCode::BackTab => model.change_focus(),
        KeyCode::Up | KeyCode::Char('k') => model.move_by(-1),
        KeyCode::Down | KeyCode::Char('j') => model.move_by(1),
        KeyCode::PageUp => model.move_by(-PAGE),
        KeyCode::PageDown => model.move_by(PAGE),
        KeyCode::Home => model.move_by(isize::MIN),
        KeyCode::End => model.move_by(isize::MAX),
        _ => {}
    }
}
