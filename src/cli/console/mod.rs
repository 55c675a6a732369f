//! The user's terminal as one end of a line, for `term`, `attach`, `Interact` and `run --show`.

mod actions;
mod keyboard;
mod menu;
mod prompt;
mod screen;
mod session;
mod view;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;

pub(super) use self::keyboard::{Keyboard, RawMode};
pub(super) use self::menu::LineEnd;
pub(super) use self::prompt::read_hidden;
use self::session::Session;
pub(super) use self::view::{Style, View};
use crate::base::fault::Fault;
use crate::commands::Interaction;
use crate::slave::Runtime;

/// After piped input, this much silence ends a session. It is also the time that the last keys get
/// to be sent.
pub(super) const LINGER: Duration = Duration::from_secs(1);

/// How a session starts out. The keys can change most of it.
#[derive(Default)]
pub(super) struct Options {
    /// Whether standard output is reserved for something else.
    pub uses_standard_error: bool,
    pub is_hex: bool,
    pub has_timestamps: bool,
    pub echoes: bool,
    /// What Enter sends, in place of the port's `newline`.
    pub line_end: Option<LineEnd>,
    /// Whether the session outlasts the loss of the device.
    pub reconnects: bool,
    /// Set while someone else holds the port, whose downloads are not for this session.
    pub is_held_by_another: Arc<AtomicBool>,
}

/// The terminal of a foreground process, which its slaves can hand their lines to.
pub(super) struct Console {
    options: Options,
    /// Held during a session. It is kept between them, with any keys that are still unread.
    keyboard: tokio::sync::Mutex<Keyboard>,
    /// The view that shows the traffic while a script has the line.
    mirror: Arc<Mutex<Option<View>>>,
}

impl Console {
    /// Makes `Interact` work in `runtime`. Outside a session, the traffic is shown in `mirror`.
    pub fn install(runtime: &Runtime, options: Options, mirror: Option<View>) -> Arc<Self> {
        let (keyboard, mirror) = (Keyboard::new().into(), Arc::new(Mutex::new(mirror)));
        let console = Arc::new(Self { options, keyboard, mirror: mirror.clone() });
        runtime.ports().set_tap(Arc::new(move |kind, bytes| {
            if let Some(view) = mirror.lock().as_mut().filter(|_| kind.is_traffic()) {
                // A reader that has gone must not stop the script.
                view.show(kind, bytes).ok();
            }
        }));
        let shared = console.clone();
        runtime.provide(Interaction(Box::new(move |wpi| {
            let console = shared.clone();
            Box::pin(async move {
                let in_use = |_| Fault::Failed.because("the terminal is already in an Interact");
                let mut keyboard = console.keyboard.try_lock().map_err(in_use)?;
                Session::new(&console, &mut keyboard).run(wpi).await
            })
        })));
        console
    }

    /// Stops showing the traffic, and resets whatever it has changed on the screen.
    pub fn close(&self) {
        self.mirror.lock().take();
    }
}
