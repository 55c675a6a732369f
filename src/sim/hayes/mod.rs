//! A simulated Hayes modem.
