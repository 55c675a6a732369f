//! The database: the outbound queue and the history.
