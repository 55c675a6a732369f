//! Commands that assign variables.

use crate::base::fault::Result;
use crate::lang::{Builtin, Flow, Param, Value};
use crate::slave::{Args, Command, Wpi};

pub(super) fn commands() -> Vec<Command> {
    let (name, value) = (|| Param::variable("name"), || Param::value("value"));
    vec![
        Command::immediate("Set", set).flow(Flow::Set).pairs(name(), value()).help(
            "Assigns each value to the name before it. All values are substituted before any \
                 is assigned.",
        ),
        Command::immediate("Let", let_)
            .flow(Flow::Let)
            .params([name(), Param::expression("EXPR")])
            .help(
                "Assigns the value of the expression. `Let name[key] EXPR` assigns one item of a \
                 list or map, and creates a map if `name` is unset.",
            ),
        Command::immediate("Append", append)
            .flow(Flow::Append)
            .params([name(), value()])
            .help("Adds an item to the end of a list, and creates the list if `name` is unset."),
        Command::immediate("Unset", unset).params([name().repeated()]).help("Removes variables."),
        Command::in_turn("Shift", shift)
            .help("Removes the first argument, so that `$(2)` becomes `$(1)`."),
        Command::in_turn("Local", local).flow(Flow::Local).params([name().repeated()]).help(
            "Unsets the variables until the current scope ends, and then restores their old \
             values. A subroutine can name built-in variables, such as `OK`, to keep its caller's.",
        ),
        Command::immediate("SetGlobal", set_global)
            .flow(Flow::SetGlobal)
            .params([Param::value("name"), value()])
            .help("Assigns a value that all slaves share. `global('name')` reads it."),
    ]
}

fn set(wpi: &mut Wpi, args: Args) -> Result<()> {
    (0..args.count())
        .step_by(2)
        .try_for_each(|at| wpi.assign(args.variable(at)?, args.value(at + 1).clone()))
}

fn let_(wpi: &mut Wpi, args: Args) -> Result<()> {
    let mut keys: Vec<_> = args.rest(1).cloned().collect();
    let Some(value) = keys.pop() else { return Ok(()) };
    wpi.update_variable(args.variable(0)?, &keys, value.into())
}

fn append(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.append(args.variable(0)?, args.value(1).clone())
}

fn unset(wpi: &mut Wpi, args: Args) -> Result<()> {
    (0..args.count()).try_for_each(|at| args.variable(at).map(|variable| wpi.unassign(variable)))
}

fn shift(wpi: &mut Wpi, _: Args) -> Result<()> {
    if let Some(Value::List(mut arguments)) = wpi.builtin(Builtin::Args).cloned() {
        // With the variable's own copy gone, the list is shortened in place.
        wpi.unassign(Builtin::Args.into());
        arguments.keep(arguments.len().min(1)..arguments.len());
        wpi.set_builtin(Builtin::Args, arguments);
    }
    Ok(())
}

fn local(wpi: &mut Wpi, args: Args) -> Result<()> {
    (0..args.count()).try_for_each(|at| wpi.vm.make_local(args.variable(at)?))
}

fn set_global(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.runtime().set_global(&args.bytes(0), args.value(1).clone().into())
}
