//! `wpl top`: a live screen of slaves, ports and transfers.

mod board;
mod listing;
mod rows;
mod screen;
mod traffic;
mod view;

use std::time::{Duration, Instant};

use ratatui::crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use self::board::Board;
use self::screen::Screen;
use super::client::Remote;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::control::{Status, StatusReply};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);
/// How long the daemon may take before the screen says that it is silent.
const REPLY_TIME: Time = Time::seconds(5);
/// The rows that PgUp and PgDn pass.
const PAGE: isize = 10;

/// Watch the daemon's slaves, ports and transfers
#[derive(clap::Args)]
#[command(
    after_help = "Keys: Tab changes between slaves and ports. The arrows, j, k, PgUp, PgDn, \
                        Home and End choose a row. q leaves."
)]
pub(super) struct Top {
    /// The time between two looks
    #[arg(short, long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    interval: Duration,
}

fn interval(text: &str) -> Result<Duration> {
    let interval = text.parse::<Time>()?.duration().filter(|time| *time >= SHORTEST_INTERVAL);
    interval.ok_or_else(|| Fault::Script.because("write a time of 50ms or more"))
}

impl Top {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        Screen::require_terminal()?;
        let mut board = Board::new(remote.call(&Status {}).await?, Instant::now());
        let mut screen = Screen::take()?;
        let (sender, mut replies) = mpsc::channel(1);
        tokio::spawn(keep_asking(remote, self.interval, sender));
        loop {
            screen.draw(|frame| view::draw(frame, &mut board))?;
            tokio::select! {
                Some(reply) = replies.recv() => board.update(reply, Instant::now()),
                event = screen.next_event() => match event {
                    None => return Ok(0),
                    Some(Event::Key(key)) if leaves(key) => return Ok(0),
                    Some(Event::Key(key)) => steer(&mut board, key.code),
                    Some(_) => {}
                },
            }
        }
    }
}

/// Each look connects anew, so the screen outlasts a restart of the daemon.
async fn keep_asking(
    remote: Remote,
    interval: Duration,
    replies: mpsc::Sender<Result<StatusReply>>,
) {
    let mut beat = tokio::time::interval(interval);
    beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    beat.tick().await;
    loop {
        beat.tick().await;
        let reply = REPLY_TIME.deadline().bound(remote.call(&Status {})).await;
        let silence = || Err(Fault::Timeout.because("the daemon does not answer"));
        if replies.send(reply.unwrap_or_else(silence)).await.is_err() {
            return;
        }
    }
}

fn leaves(key: KeyEvent) -> bool {
    match key.code {
        KeyCode::Char('c' | 'd') => key.modifiers.contains(KeyModifiers::CONTROL),
        code => matches!(code, KeyCode::Char('q' | 'Q') | KeyCode::Esc),
    }
}

fn steer(board: &mut Board, key: KeyCode) {
    match key {
        KeyCode::Tab | KeyCode::BackTab => board.change_focus(),
        KeyCode::Up | KeyCode::Char('k') => board.move_by(-1),
        KeyCode::Down | KeyCode::Char('j') => board.move_by(1),
        KeyCode::PageUp => board.move_by(-PAGE),
        KeyCode::PageDown => board.move_by(PAGE),
        KeyCode::Home => board.move_by(isize::MIN),
        KeyCode::End => board.move_by(isize::MAX),
        _ => {}
    }
}
