//! From TOML to validated settings.
