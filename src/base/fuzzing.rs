//! Helpers for the fuzz targets: a way to split their input, and a paused clock.

/// The fuzzer's bytes. Once they run out, they read as zeros.
pub(crate) struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn choose<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()]
    }

    /// Takes as many bytes as the next byte says.
    pub fn piece(&mut self) -> &'a [u8] {
        let length = usize::from(self.byte()).min(self.0.len());
        self.0.split_off(..length).unwrap_or_default()
    }

    /// Calls `read` until the input is used up.
    pub fn repeat<T>(mut self, mut read: impl FnMut(&mut Self) -> T) -> Vec<T> {
        std::iter::from_fn(|| (!self.0.is_empty()).then(|| read(&mut self))).collect()
    }
}

pub(crate) fn on_paused_clock<T>(work: impl Future<Output = T>) -> T {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.expect("a runtime without I/O needs nothing of the system").block_on(work)
}

/// Asserts that a message is short and safe to show, whatever the input was.
pub(crate) fn assert_printable(message: &str) {
    assert!(message.len() < 20_000, "a message has {} bytes", message.len());
    assert!(!message.contains(super::escape::is_terminal_control), "{message:?} is not escaped");
}
