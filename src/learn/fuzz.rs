//! A fuzz target which checks that a script learnt from any dialogue compiles.

use jiff::{SignedDuration, Timestamp};

use super::learn;
use crate::base::fuzzing::Input;
use crate::base::name::Name;
use crate::lang::Report;
use crate::slave::Script;
use crate::transcript::{Entry, Kind, TYPING_BEGINS, apply_corrections};

pub(crate) fn dialogue(bytes: &[u8]) {
    let (input, mut at) = (Input(bytes), Timestamp::UNIX_EPOCH);
    let mut entries = vec![Entry { line: 1, at, kind: Kind::Note, bytes: TYPING_BEGINS.into() }];
    entries.extend(input.repeat(|input| {
        at += SignedDuration::from_millis(input.choose(&[0, 10, 300, 5000]));
        let kind =
            input.choose(&[Kind::Received, Kind::Sent, Kind::Received, Kind::Sent, Kind::Opened]);
        Entry { line: 1, at, kind, bytes: input.piece().to_vec() }
    }));
    apply_corrections(&mut entries);
    let (Ok(learnt), Ok(table)) = (learn(&entries, "fuzz"), crate::commands::table()) else {
        return;
    };
    let mut report = Report::default();
    Script::from_text(
        Name::new("fuzz"),
        None,
        "fuzz",
        learnt.script.as_bytes(),
        &table,
        &mut report,
    );
    assert!(!report.has_errors(), "{}\n{}", learnt.script, report.render(false));
}
