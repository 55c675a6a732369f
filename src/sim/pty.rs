//! Pseudo-terminals of our own.
