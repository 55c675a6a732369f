//! Commands for the outbound queue.

mod session;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

pub(super) use self::session::batch;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::fido::Outbound;
use crate::lang::{List, Param, Value};
use crate::slave::{Args, Command, Wpi};
use crate::store::queue::{Priority, QueuedFile, Work};
use crate::store::{Address, BackOff, Store};

const FIRST_BACK_OFF: Duration = Duration::from_secs(2 * 60);
const MAX_BACK_OFF: Duration = Duration::from_secs(2 * 3600);

pub(super) fn commands() -> Vec<Command> {
    let address = || Param::value("address");
    vec![
        Command::waiting("QueueAdd", add)
            .params([address(), Param::value("path")])
            .options([
                Param::value("as"),
                Param::value("priority").checked_by(|word| word.parse::<Priority>().map(drop)),
                Param::choice("after", &["keep", "delete", "truncate"]),
            ])
            .help(
                "Adds a file to the outbound queue, and sets `RESULT` to the entry's id. The \
                 priority is `hold`, `normal`, `direct`, `crash`, `immediate`, or a number from \
                 -128 to 127.",
            ),
        Command::waiting("QueueImport", import)
            .params([Param::value("folder"), address().optional()])
            .options(["only", "networks", "paths"].map(Param::value))
            .help(
                "Moves the work in a Binkley-style outbound into the queue, and sets `RESULT` to \
                 the number of entries. `address` is this system's own address, and gives the \
                 folder's zone. With a list of addresses in `only`, the flow files of all others \
                 are left alone. The folders of the domains of the addresses in `networks` are \
                 imported too. `paths` maps the starts of the paths in flow files to folders.",
            ),
        Command::waiting("QueueDue", due).params([Param::variable("name")]).help(
            "Stores the list of addresses to call, most urgent first. An address is listed if \
                 it has work that is not on hold and it is not backing off.",
        ),
        Command::waiting("QueueBackOff", back_off)
            .params([address(), Param::time("FIRST").optional(), Param::time("LONGEST").optional()])
            .help(
                "Keeps an address out of `QueueDue` for FIRST (2 m by default). The time doubles \
                 with each further use, up to LONGEST (2 h by default). A delivery to the address \
                 ends the back-off.",
            ),
        Command::waiting("BeginSession", session::begin)
            .params([address().repeated()])
            .options([Param::value("held")])
            .help(
                "Starts a session with these addresses, or lists of addresses. Until `EndSession` \
                 or the end of the current scope, `XprSend` without a pattern sends what is \
                 queued for them. Entries on hold are sent only in an incoming call, unless \
                 `held=` says otherwise.",
            ),
        Command::waiting("EndSession", session::end)
            .help("Ends the session, and marks the polls for its addresses as done."),
        Command::immediate("FindAddress", find_address)
            .params([Param::variable("name"), address(), Param::value("candidate").repeated()])
            .help(
                "Stores the first candidate that is the same address, however either is written, \
                 and sets `OK` to whether there is one. A candidate may be a list.",
            ),
    ]
}

fn store(wpi: &Wpi) -> Result<Arc<Store>> {
    let store = wpi.runtime().service();
    store.ok_or_else(|| Fault::Failed.because("this runtime has no state folder, and so no queue"))
}

async fn add(wpi: &mut Wpi, args: Args) -> Result<()> {
    let name = args.option("as").map(|name| name.to_bytes().into_owned());
    let after = args.option("after").map(Value::parse).transpose()?.unwrap_or_default();
    let work = Work {
        address: args.value(0).parse()?,
        priority: args.option("priority").map(Value::parse).transpose()?.unwrap_or_default(),
        file: Some(QueuedFile::new(wpi.path(&args.bytes(1)), name, after)),
    };
    let store = store(wpi)?;
    let ids = wpi.wait(store.add(vec![work])).await??;
    wpi.set_result(ids.first().map(|&id| id.into()));
    Ok(())
}

async fn import(wpi: &mut Wpi, args: Args) -> Result<()> {
    let zone_of = |own: &Value| {
        let zone = own.parse::<Address>()?.zone();
        zone.ok_or_else(|| Fault::Script.because(format!("{} has no zone", quoted(own.to_bytes()))))
    };
    let zone = args.get(1).map(zone_of).transpose()?;
    let addresses = |values: &[Value]| values.iter().map(Value::parse).collect::<Result<_>>();
    let paths = args.entries("paths")?.into_iter();
    let outbound = Outbound {
        folder: wpi.path(&args.bytes(0)),
        zone,
        domain: None,
        networks: args.items("networks").map(addresses).transpose()?.unwrap_or_default(),
        only: args.items("only").map(addresses).transpose()?,
        paths: paths.map(|(start, folder)| (start, wpi.path(&folder))).collect(),
    };
    let store = store(wpi)?;
    let imported = wpi.wait(outbound.import(&store)).await??;
    imported.notes.iter().for_each(|note| tracing::info!("{note}"));
    wpi.set_result(Some((imported.entries as i64).into()));
    imported.into_result()
}

async fn due(wpi: &mut Wpi, args: Args) -> Result<()> {
    let store = store(wpi)?;
    let due = wpi.wait(store.due(Timestamp::now())).await??;
    wpi.assign(args.variable(0)?, List::of(due.iter().map(Address::to_string))?)
}

async fn back_off(wpi: &mut Wpi, args: Args) -> Result<()> {
    let length = |index, default: Duration| -> Result<Duration> {
        Ok(args.time_or(index, default.into())?.duration().unwrap_or(Duration::MAX))
    };
    let first = length(1, FIRST_BACK_OFF)?;
    let rule = BackOff { first, longest: length(2, MAX_BACK_OFF.max(first))? };
    let store = store(wpi)?;
    wpi.wait(store.back_off(args.value(0).parse()?, rule, Timestamp::now())).await?.map(drop)
}

/// An invalid address matches nothing instead of failing, because either side may come from the
/// line.
fn find_address(wpi: &mut Wpi, args: Args) -> Result<()> {
    let wanted = args.value(1).parse::<Address>().ok();
    let found = args.flattened(2).find(|candidate| {
        let both = wanted.as_ref().zip(candidate.parse::<Address>().ok());
        both.is_some_and(|(wanted, candidate)| wanted.matches(&candidate))
    });
    wpi.set_ok(found.is_some());
    wpi.assign(args.variable(0)?, found.cloned().unwrap_or_else(|| "".into()))
}
