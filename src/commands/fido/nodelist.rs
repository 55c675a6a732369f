//! The command that looks a system up in nodelists.

use crate::base::blocking;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::fido::nodelist::{self, Entry};
use crate::lang::{List, Map, Param, Value};
use crate::slave::{Args, Command, Wpi};
use crate::store::Address;
use crate::transfer::expand_in_any_case;

pub(crate) fn commands() -> Vec<Command> {
    vec![
        Command::waiting("FindNode", find_node)
            .params([
                Param::variable("name"),
                Param::value("address"),
                Param::value("nodelist").repeated(),
            ])
            .options([Param::value("dial")])
            .help(
                "Looks an address up in nodelists, sets `OK` to whether it is listed, and stores a \
                 map of `keyword`, `system`, `location`, `sysop`, `flags`, `port` (a device such \
                 as `binkp://HOST:PORT`) and `number`. A nodelist with wildcards stands for the \
                 newest file that matches, and may be a list. `dial` maps the starts of numbers \
                 to what is dialled in their place.",
            ),
    ]
}

async fn find_node(wpi: &mut Wpi, args: Args) -> Result<()> {
    let Some(wanted) = args.value(1).parse::<Address>()?.numbers() else {
        return Err(args.value(1).is_not("an address of the form zone:net/node"));
    };
    let (folder, rules) = (wpi.runtime().folder().to_owned(), args.entries("dial")?);
    for pattern in args.flattened(2).map(Value::to_bytes) {
        let paths = wpi.wait(expand_in_any_case(&folder, &pattern)).await??;
        let paths: Vec<_> = paths.iter().map(|path| folder.join(path)).collect();
        let search = move || -> Result<_> {
            Ok(nodelist::read_newest(&paths)?.map(|list| nodelist::find(&list, wanted)))
        };
        let found = wpi.wait(blocking::FILES.try_run(search)).await???.ok_or_else(|| {
            Fault::Failed.because(format!("there is no nodelist {}", quoted(&pattern)))
        })?;
        if let Some(entry) = found {
            wpi.set_ok(true);
            return wpi.assign(args.variable(0)?, describe(entry, &rules)?);
        }
    }
    wpi.set_ok(false);
    wpi.assign(args.variable(0)?, Map::new())
}

fn describe(entry: Entry, rules: &[(Vec<u8>, Vec<u8>)]) -> Result<Map> {
    let number = entry.number().map(|number| translate(number.as_bytes(), rules));
    Map::of([
        ("keyword", Value::from(entry.keyword.as_str())),
        ("port", entry.device().unwrap_or_default().into()),
        ("number", number.unwrap_or_default().into()),
        ("system", entry.system.into()),
        ("location", entry.location.into()),
        ("sysop", entry.sysop.into()),
        ("flags", List::of(entry.flags)?.into()),
    ])
}

/// Applies the rule with the longest start that the number has, and removes the dashes.
fn translate(number: &[u8], rules: &[(Vec<u8>, Vec<u8>)]) -> Vec<u8> {
    let matching = rules.iter().filter(|(start, _)| number.starts_with(start));
    let mut dialled = match matching.max_by_key(|(start, _)| start.len()) {
        Some((start, replacement)) => [replacement, &number[start.len()..]].concat(),
        None => number.to_vec(),
    };
    dialled.retain(|byte| *byte != b'-');
    dialled
}
