//! Measures how much of a noisy, long or slow line's capacity each program uses, all in one run.

#[expect(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../common/mod.rs"]
mod common;
mod conditions;
mod contender;
mod line;

use std::io;
use std::time::Duration;

use futures_util::future::try_join_all;

use self::common::{Request, print_heading, random_bytes};
use self::conditions::{ALL, Conditions};
use self::contender::{Contender, Ending};
use self::line::Line;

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
    let mut cells = vec![Vec::new(); contenders.len() * ALL.len()];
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
    let cells =
        ALL.into_iter().flat_map(|conditions| contenders.iter().map(move |it| (conditions, it)));
    try_join_all(cells.enumerate().map(async |(number, (conditions, contender))| {
        let file = random_bytes(conditions.file_bytes, seed);
        // The starts are staggered, because starting all the programs at once would measure the
        // processor.
        tokio::time::sleep(Duration::from_millis(500) * number as u32).await;
        contender.run(&file, Line { conditions, seed }, TIME_LIMIT).await
    }))
    .await
}

fn show(conditions: Conditions, ending: Ending) -> String {
    match ending {
        Ending::Delivered(time) => format!("{:.1}%", conditions.share(time)),
        Ending::OutOfTime => format!("under {:.0}%", conditions.share(TIME_LIMIT).ceil()),
        Ending::Failed => "failed".into(),
    }
}

/// Prints each cell's median and range, and ours as a multiple of the best peer with that protocol.
fn print_table(contenders: &[Contender], cells: &[Vec<Ending>]) {
    let median = |cell: &[Ending]| cell[cell.len() / 2];
    let names = contenders.iter().map(|contender| contender.name);
    print_heading(&["line"].into_iter().chain(names).collect::<Vec<_>>());
    for (conditions, row) in ALL.into_iter().zip(cells.chunks(contenders.len())) {
        print!("| {} |", conditions.name);
        for (contender, cell) in contenders.iter().zip(row) {
            print!(" {}", show(conditions, median(cell)));
            if let [best, .., worst] = cell[..]
                && best != worst
            {
                print!(" ({} to {})", show(conditions, worst), show(conditions, best));
            }
            let peers =
                contenders.iter().zip(row).filter(|(peer, _)| contender.is_measured_against(peer));
            let best_peer = peers.map(|(_, cell)| median(cell)).min();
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
