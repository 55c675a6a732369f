-- Times are milliseconds since 1970. An address is its `node` and its `domain`, which may be empty.

-- Ids are never used again, since users and claims hold on to them. A poll has an empty path.
CREATE TABLE entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    node TEXT NOT NULL,
    domain TEXT NOT NULL,
    path BLOB NOT NULL,
    name BLOB NOT NULL,
    priority INTEGER NOT NULL,
    afterwards TEXT NOT NULL CHECK (afterwards IN ('keep', 'delete', 'truncate')),
    added INTEGER NOT NULL,
    problem TEXT,
    UNIQUE (path, node, domain, name)
) STRICT;
CREATE INDEX entries_in_sending_order ON entries (node, priority DESC, id, domain);

-- Delivered files that are still to be deleted or truncated.
CREATE TABLE disposals (
    path BLOB PRIMARY KEY,
    afterwards TEXT NOT NULL,
    fingerprint TEXT NOT NULL
) STRICT;

CREATE TABLE back_offs (
    node TEXT NOT NULL,
    domain TEXT NOT NULL,
    failures INTEGER NOT NULL,
    since INTEGER NOT NULL,
    until INTEGER NOT NULL,
    PRIMARY KEY (node, domain)
) STRICT;

-- `record` is JSON; the other columns repeat what it is searched by.
CREATE TABLE history (
    id INTEGER PRIMARY KEY,
    ended INTEGER NOT NULL,
    kind TEXT NOT NULL,
    slave TEXT NOT NULL COLLATE NOCASE,
    port TEXT COLLATE NOCASE,
    failed INTEGER NOT NULL,
    record TEXT NOT NULL
) STRICT;
CREATE INDEX history_by_age ON history (ended);
