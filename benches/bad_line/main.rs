//! Measures how much of a noisy line's capacity each program uses, all in one run.

#[path = "../common/mod.rs"]
mod common;
mod contender;
mod line;

use std::io;
use std::time::Duration;

use futures_util::future::try_join_all;

use self::common::{Request, print_heading, random_bytes};
use self::contender::{Contender, Ending};
use self::line::{BYTES_PER_SECOND, Noise};

const FILE_BYTES: usize = 128 * 1024;
const BIT_ERRORS: [(&str, f64); 3] = [("none", 0.0), ("1 in 100,000", 1e-5), ("1 in 10,000", 1e-4)];
const TIME_LIMIT: Duration = Duration::from_secs(100);

#[tokio::main(flavor = "current_thread")]
async fn main() -> io::Result<()> {
    let Some(request) = Request::read()? else { return Ok(()) };
    let mut contenders = contender::all();
    contenders.retain(|contender| request.includes(contender.name));
    if contenders.is_empty() {
        return Ok(());
    }
    let rounds = request.rounds.get();
    let mut cells = vec![Vec::new(); contenders.len() * BIT_ERRORS.len()];
    for seed in 0..rounds as u64 {
        eprintln!("round {} of {rounds}", seed + 1);
        for (cell, ending) in cells.iter_mut().zip(round(&contenders, seed).await?) {
            cell.push(ending);
        }
    }
    cells.iter_mut().for_each(|cell| cell.sort());
    print_table(&contenders, &cells);
    Ok(())
}

/// Runs every table cell at once, because the programs wait for their lines and not for the
/// processor.
async fn round(contenders: &[Contender], seed: u64) -> io::Result<Vec<Ending>> {
    let file = random_bytes(FILE_BYTES, seed);
    let cells =
        contenders.iter().flat_map(|contender| BIT_ERRORS.map(|(_, rate)| (contender, rate)));
    let file = &file;
    try_join_all(cells.enumerate().map(async |(number, (contender, bit_errors))| {
        // The starts are staggered, because starting all the programs at once would measure the
        // processor.
        tokio::time::sleep(Duration::from_millis(150) * number as u32).await;
        contender.run(file, Noise { bit_errors, seed }, TIME_LIMIT).await
    }))
    .await
}

fn share(time: Duration) -> f64 {
    100.0 * FILE_BYTES as f64 / BYTES_PER_SECOND / time.as_secs_f64()
}

fn show(ending: Ending) -> String {
    match ending {
        Ending::Delivered(time) => format!("{:.1}%", share(time)),
        Ending::OutOfTime => format!("under {:.0}%", share(TIME_LIMIT).ceil()),
        Ending::Failed => "failed".into(),
    }
}

/// Prints each cell's median and range, and ours as a multiple of the best peer with that protocol.
fn print_table(contenders: &[Contender], cells: &[Vec<Ending>]) {
    let rows = || contenders.iter().zip(cells.chunks(BIT_ERRORS.len()));
    let median = |cell: &[Ending]| cell[cell.len() / 2];
    print_heading(&[&["bit errors"], &BIT_ERRORS.map(|(name, _)| name)[..]].concat());
    for (contender, row) in rows() {
        print!("| {} |", contender.name);
        for (column, cell) in row.iter().enumerate() {
            print!(" {}", show(median(cell)));
            if let [best, .., worst] = cell[..]
                && best != worst
            {
                print!(" ({} to {})", show(worst), show(best));
            }
            let peers = rows().filter(|(peer, _)| contender.is_measured_against(peer));
            let best_peer = peers.map(|(_, row)| median(&row[column])).min();
            if let (Ending::Delivered(ours), Some(Ending::Delivered(peer))) =
                (median(cell), best_peer)
            {
                print!(", {:.2}×", peer.div_duration_f64(ours));
            }
            print!(" |");
        }
        println!();
    }
}
