-- The runs that have started and not ended. After a crash, they move to the history.
-- `record` is JSON, as in `history`.
CREATE TABLE unfinished_runs (
    slave TEXT PRIMARY KEY COLLATE NOCASE,
    record TEXT NOT NULL
) STRICT;

-- How each configured slave last ended. `summary` is the JSON that the status has as `last_run`.
CREATE TABLE last_runs (
    slave TEXT PRIMARY KEY COLLATE NOCASE,
    summary TEXT NOT NULL
) STRICT;
