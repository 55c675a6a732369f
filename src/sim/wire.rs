//! A wire with a rate, a delay and noise.
