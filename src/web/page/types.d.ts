// The parts of the control protocol that the page uses. See docs/reference/control.md.

type Role = "watch" | "type" | "admin";
type Bytes = string | { $base64: string };
/** An RFC 3339 time. */
type Instant = string;
type Empty = Record<string, never>;

interface User {
  name: string | null;
  role: Role;
  /** The id of this user's reservations. */
  reservation: string;
}

interface Transfer {
  protocol: string;
  direction: "send" | "receive" | null;
  file: string | null;
  size: number | null;
  bytes: number;
  errors: number;
  bytes_per_second: number;
  status: string | null;
}

interface Slave {
  name: string;
  state: string;
  start: string;
  started: Instant | null;
  script: string | null;
  line: number | null;
  command: string | null;
  port: string | null;
  problem: string | null;
  queued: number;
  transfer: Transfer | null;
  outdated: boolean;
  restarts: number;
  next_run: Instant | null;
  schedule: string | null;
  last_run: {
    ended: Instant;
    status: number;
    error: string | null;
    result: string | null;
  } | null;
}

interface Port {
  name: string;
  device: string;
  state: "open" | "closed" | "unavailable";
  problem: string | null;
  holders: string[];
  baud: number;
  format: string;
  flow: string;
  bytes_in: number;
  bytes_out: number;
  dropped_bytes: number;
  serving: string[];
  clients: { name: string; state: string }[];
  reservation: { id: string; holder: string; until: Instant | null } | null;
}

interface Status {
  version: string;
  started: Instant;
  slaves: Slave[];
  ports: Port[];
}

interface LogLine {
  time: Instant;
  level: string;
  slave: string | null;
  message: string;
}

type HistoryRecord = {
  slave: string;
  port: string | null;
  started: Instant;
  seconds: number;
  fault: string | null;
  error: string | null;
} & (
  | { kind: "run"; start: string }
  | { kind: "call"; inbound: boolean; number: string | null; baud: number | null }
  | { kind: "watch"; line: string }
  | {
      kind: "file";
      direction: "send" | "receive";
      name: string;
      protocol: string;
      bytes: number;
      errors: number;
      skipped: boolean;
      rate?: number;
    }
);

interface HistoryFilter {
  kind?: string;
  slave?: string;
  port?: string;
  failed?: boolean;
  since?: Instant;
  limit: number;
}

interface QueueEntry {
  id: number;
  address: string;
  priority: number;
  path: Bytes | null;
  name: Bytes | null;
  added: Instant;
  not_before: Instant | null;
  problem: string | null;
}

interface Span {
  text: string;
  fg?: number | string;
  bg?: number | string;
  attributes?: string[];
}

interface Frame {
  scrolled: Span[][];
  rows: (Span[] | null)[];
  application_cursor: boolean;
  bracketed_paste: boolean;
}

interface ScreenOptions {
  size: string;
  charset: string;
  sent: boolean;
}

interface TranscriptLine {
  time: Instant | null;
  kind: string;
  text: string;
}

/** For each request, its params, its result, and what its notifications hold. */
interface Methods {
  status: [Empty, Status, never];
  logs: [{ lines: number; follow: boolean }, LogLine[], LogLine];
  history: [HistoryFilter, HistoryRecord[], never];
  "queue.list": [{ after_id: number }, QueueEntry[], never];
  describe: [{ port: string }, { newline: Bytes; power_pause: number | null }, never];
  screen: [{ port: string } & ScreenOptions, Empty, Frame];
  transcript: [
    { port: string; search: string; before: object | null },
    { lines: TranscriptLine[]; earlier: object | null },
    never,
  ];
  open: [{ port: string }, Empty, never];
  type: [{ port: string; bytes: string }, Empty, never];
  break: [{ port: string }, Empty, never];
  power: [{ port: string; action: string }, Empty, never];
  launch: [{ name: string }, object, never];
  stop: [{ name: string }, Empty, never];
  abort: [{ name: string }, Empty, never];
  reserve: [{ port: string; for: string }, object, never];
  release: [{ port: string }, object, never];
}

/** What each view is given. */
interface Context {
  user: User;
  monitor: import("./status.js").Monitor;
  /** The part of the address after its question mark. */
  query: URLSearchParams;
  /** Aborted when the user leaves the view. */
  signal: AbortSignal;
}
