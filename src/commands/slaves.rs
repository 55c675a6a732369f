//! Commands that load scripts, and start and end slaves.

use crate::base::fault::{Fault, Result};
use crate::base::limits::CONTEXT_ENTRIES;
use crate::lang::{Builtin, Param, Value};
use crate::slave::{Abroad, Args, Command, Deed, Wpi};

pub(super) fn commands() -> Vec<Command> {
    let stack = Param::integer("stack").checked_by(|stack| call_depth(stack).map(drop));
    let name = || Param::value("name");
    vec![
        Command::waiting("LoadScript", load_script)
            .params([name(), Param::value("file").optional()])
            .help("Loads or replaces a script, or without a file flushes it. It fails while a slave is running it."),
        Command::waiting("Launch", launch)
            .params([name(), Param::value("start"), Param::value("arg").optional().repeated()])
            .options([Param::value("port"), Param::integer("priority"), stack])
            .help(
                "Starts a slave at `script!label`, or at a label of the first script loaded. It prints where \
                 this slave prints, and inherits its `deny` list. A higher priority gets a shared port first, \
                 and `stack` is the call depth. `RC`: 0; 1 the name is taken; 101 too many slaves; 102 it \
                 cannot start. The original's 4, for a missing queue, is reserved: the queue opens on first use.",
            ),
        Command::waiting("Join", join)
            .params([name(), Param::time("TIME").optional()])
            .help("Waits, idle, until a slave has ended, and takes its `RESULT` or its failure."),
        Command::waiting("Stop", stop)
            .params([name()])
            .help("Stops a slave, and waits until its deferred commands have run."),
    ]
}

async fn load_script(wpi: &mut Wpi, args: Args) -> Result<()> {
    let file = args.get(1).map(|file| wpi.path(&file.to_bytes()));
    wpi.loadscript(&args.string(0), file.as_deref()).await
}

fn call_depth(value: &Value) -> Result<usize> {
    value.to_int_in(1..=CONTEXT_ENTRIES, &format!("a call depth from 1 to {CONTEXT_ENTRIES}"))
}

async fn launch(wpi: &mut Wpi, args: Args) -> Result<()> {
    if let Some(slave) = Abroad::parse(&args.bytes(0)) {
        return launch_abroad(wpi, slave, &args).await;
    }
    let mut launch = wpi.launch_alike(args.string(0), args.string(1));
    launch.args = args.rest(2).cloned().collect();
    launch.port = args.option("port").map(Value::to_string_lossy);
    launch.priority = args.option("priority").map_or(Ok(0), Value::to_int)?;
    launch.stack = args.option("stack").map_or(Ok(launch.stack), call_depth)?;
    wpi.launch(launch).await?;
    wpi.set_builtin(Builtin::Rc, 0);
    Ok(())
}

async fn launch_abroad(wpi: &mut Wpi, slave: Abroad, args: &Args) -> Result<()> {
    if args.option("priority").or(args.option("stack")).is_some() {
        return Err(Fault::Script.because("`priority` and `stack` are for slaves on this host"));
    }
    let (start, port) = (args.string(1), args.option("port").map(Value::to_string_lossy));
    wpi.abroad(slave, Deed::Launch { start, args: args.rest(2).cloned().collect(), port }).await?;
    wpi.set_builtin(Builtin::Rc, 0);
    Ok(())
}

async fn join(wpi: &mut Wpi, args: Args) -> Result<()> {
    if let Some(slave) = Abroad::parse(&args.bytes(0)) {
        return wpi
            .abroad(slave, Deed::Join(args.time(1)?))
            .await
            .map(|result| wpi.set_result(result));
    }
    let (slave, time) = (wpi.runtime().latest_slave(&args.string(0))?, args.time(1)?);
    if slave.id() == wpi.publicport().id() {
        return Err(Fault::Script.because("a slave cannot join itself"));
    }
    let deadline = time.deadline();
    let ending = wpi.idle_for(|_| deadline.bound(slave.ended())).await?;
    let ending = ending.ok_or_else(|| slave.not_ended(time))?;
    wpi.set_result(ending.into_result().map_err(|failure| failure.about(slave.name()))?);
    Ok(())
}

async fn stop(wpi: &mut Wpi, args: Args) -> Result<()> {
    if let Some(slave) = Abroad::parse(&args.bytes(0)) {
        return wpi.abroad(slave, Deed::Stop).await.map(drop);
    }
    let slave = wpi.runtime().latest_slave(&args.string(0))?;
    slave.stop();
    wpi.wait(slave.ended()).await.map(drop)
}
