//! Waits for a schedule's next run.
