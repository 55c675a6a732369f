//! A simulated modem as a port.
