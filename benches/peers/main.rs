//! Speed and size compared with expect, Python, lrzsz, ser2net and binkd in one run, and how they
//! scale.

mod binkp;
#[path = "../common/mod.rs"]
mod common;
mod device;
mod dialogue;
mod drivers;
mod figure;
mod many_lines;
mod process;
mod scaling;
mod serving;
mod web;
mod zmodem;

use std::io;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use self::common::{Request, median, print_heading};
use self::figure::Row;

/// One run of a measurement.
type Measure = fn() -> io::Result<Vec<Row>>;

struct Table {
    heading: [&'static str; 4],
    measures: &'static [(&'static str, Measure)],
}

const TABLES: [Table; 3] = [
    Table {
        heading: ["work", "wpl", "peer", "peer ÷ wpl"],
        measures: &[
            ("reply", dialogue::reply),
            ("console", dialogue::console),
            ("logger", drivers::logger),
            ("xmodem", drivers::xmodem),
            ("zmodem", zmodem::measure),
            ("binkp", binkp::measure),
            ("serving", serving::measure),
            ("idle", many_lines::idle),
        ],
    },
    Table {
        heading: ["work", "as named", "ten times as many", "growth"],
        measures: &[
            ("lines", scaling::lines),
            ("connections", scaling::connections),
            ("script", scaling::script),
        ],
    },
    Table {
        heading: ["work", "alone", "with the neighbours", "growth"],
        measures: &[("neighbours", scaling::neighbours), ("web", web::measure)],
    },
];

fn main() -> io::Result<()> {
    let Some(request) = Request::read()? else { return Ok(()) };
    // A thousand pseudo-terminals take more descriptors than the usual soft limit.
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?;
    for table in TABLES {
        let wanted = table.measures.iter().filter(|(name, _)| request.includes(name));
        for (index, (name, measure)) in wanted.enumerate() {
            if index == 0 {
                print_heading(&table.heading);
            }
            let rows = medians(*measure, request.rounds.get());
            let rows = rows.map_err(|error| io::Error::other(format!("{name}: {error}")))?;
            rows.iter().for_each(|row| println!("{row}"));
        }
    }
    Ok(())
}

fn medians(measure: Measure, rounds: usize) -> io::Result<Vec<Row>> {
    let runs = (0..rounds).map(|_| measure()).collect::<io::Result<Vec<_>>>()?;
    let mut rows = runs[0].clone();
    for (index, row) in rows.iter_mut().enumerate() {
        row.first = median(runs.iter().map(|run| run[index].first));
        row.second = median(runs.iter().map(|run| run[index].second));
    }
    Ok(rows)
}
