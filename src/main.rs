//! The `wpl` program.

fn main() {}
