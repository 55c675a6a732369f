//! The `screen` request: a port's traffic, drawn as a terminal would show it.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt, stream};
use tokio::time::{Instant, sleep_until};

use super::{Caller, Daemon};
use crate::base::fault::Result;
use crate::control::{self, Done, Message};
use crate::line::Follower;
use crate::screen::{Frame, ScreenFormat, Terminal};
use crate::transcript::{Kind, TrafficEvent, power_note};

/// The least time between two frames.
const FRAME_INTERVAL: Duration = Duration::from_millis(30);
/// A frame ends after this much drawing, or this many scrolled rows. The rest of the output stays
/// in the port's scrollback, so a flooding line costs each viewer a bounded share of a processor.
const DRAWING_TIME: Duration = Duration::from_millis(4);
const SCROLLED_ROWS: usize = 1000;

impl Daemon {
    pub(super) fn screen(&self, request: control::Screen, caller: &mut Caller) -> Result<Done> {
        let size = request.size.as_deref().map(str::parse).transpose()?.unwrap_or_default();
        let viewer = Viewer {
            follower: self.runtime.ports().follow(&request.port)?,
            terminal: Terminal::new(ScreenFormat { size, charset: request.charset }),
            shows_sent: request.sent,
            is_behind: true,
            next_frame: Instant::now(),
        };
        let frames = stream::unfold(viewer, |mut viewer| async {
            Some((viewer.next_frame().await, viewer))
        });
        let notification = move |frame| {
            let update = control::ScreenUpdate { port: &request.port, frame };
            Message::notification(control::Screen::NOTIFICATION, &update)
        };
        caller.subscriptions.push(frames.map(notification).boxed());
        Ok(Done {})
    }
}

struct Viewer {
    follower: Follower,
    terminal: Terminal,
    shows_sent: bool,
    /// Whether a frame is due without waiting for another event.
    is_behind: bool,
    next_frame: Instant,
}

impl Viewer {
    async fn next_frame(&mut self) -> Frame {
        sleep_until(self.next_frame).await;
        // A frame for a key that is not shown would delay the one for its echo.
        while !self.is_behind {
            tokio::task::consume_budget().await;
            let event = self.follower.next().await;
            self.is_behind = self.add(&event);
        }
        let stop = std::time::Instant::now() + DRAWING_TIME;
        let may_go_on = |scrolled| scrolled < SCROLLED_ROWS && std::time::Instant::now() < stop;
        self.is_behind = loop {
            if !(self.terminal.draw(may_go_on) && may_go_on(0)) {
                break true;
            }
            match self.follower.next().now_or_never() {
                Some(event) => _ = self.add(&event),
                None => break false,
            }
        };
        self.next_frame = Instant::now() + FRAME_INTERVAL;
        self.terminal.frame()
    }

    /// Returns whether the event is one that is shown.
    fn add(&mut self, event: &TrafficEvent) -> bool {
        let TrafficEvent { kind, bytes } = event;
        let is_power = |on| bytes.starts_with(power_note(on).as_bytes());
        match kind {
            Kind::Received if !self.shows_sent => self.terminal.push(bytes),
            Kind::Sent | Kind::Typed if self.shows_sent => self.terminal.push(bytes),
            Kind::Opened | Kind::Closed | Kind::Lost | Kind::Transfer => self.terminal.note(bytes),
            Kind::Note if event.is_gap() || is_power(true) || is_power(false) => {
                self.terminal.note(bytes);
            }
            // The other notes are too frequent to break up a program's screen for.
            _ => return false,
        }
        true
    }
}
