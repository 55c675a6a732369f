//! Supervision, schedules, reloading and the control server.

mod clock;
