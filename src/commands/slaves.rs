//! Commands that load scripts, and start and end slaves.

use crate::base::fault::{Fault, Result};
use crate::base::limits::CONTEXT_ENTRIES;
use crate::lang::{Builtin, Param, Value};
use crate::slave::{Args, Command, RemoteRequest, RemoteSlave, Wpi};

pub(super) fn commands() -> Vec<Command> {
    let stack = Param::integer("stack").checked_by(|stack| call_depth(stack).map(drop));
    let name = || Param::value("name");
    vec![
        Command::waiting("LoadScript", load_script)
            .params([name(), Param::value("file").optional()])
            .help(
                "Loads or replaces a script, or unloads it if no file is given. It fails while a \
                 slave is running the script.",
            ),
        Command::waiting("Launch", launch)
            .params([name(), Param::value("start"), Param::value("arg").optional().repeated()])
            .options([Param::value("port"), Param::integer("priority"), stack])
            .help(
                "Starts a slave at `script!label`, or at a label of the first script that was \
                 loaded. The new slave prints where this one prints, and inherits its `deny` \
                 list. A higher `priority` gets a shared port first, and `stack` is the maximum \
                 call depth. `RC` is 0 on success, 1 if the name is taken, 101 if there are too \
                 many slaves, and 102 if the slave cannot start. The original WPL's code 4, for a \
                 missing outbound queue, is reserved and never occurs, because the queue opens on \
                 first use.",
            ),
        Command::waiting("Join", join).params([name(), Param::time("TIME").optional()]).help(
            "Waits as an idle slave until the named slave has ended, and takes over its \
                 `RESULT` or its error.",
        ),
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
    if let Some(slave) = RemoteSlave::parse(&args.bytes(0)) {
        return launch_remote(wpi, slave, &args).await;
    }
    let mut launch = wpi.inherited_launch(args.string(0), args.string(1));
    launch.args = args.rest(2).cloned().collect();
    launch.port = args.option("port").map(Value::to_string_lossy);
    launch.priority = args.option("priority").map_or(Ok(0), Value::to_int)?;
    launch.stack = args.option("stack").map_or(Ok(launch.stack), call_depth)?;
    wpi.launch(launch).await?;
    wpi.set_builtin(Builtin::Rc, 0);
    Ok(())
}

async fn launch_remote(wpi: &mut Wpi, slave: RemoteSlave, args: &Args) -> Result<()> {
    if args.option("priority").or(args.option("stack")).is_some() {
        return Err(
            Fault::Script.because("`priority` and `stack` apply only to slaves on this host")
        );
    }
    let (start, port) = (args.string(1), args.option("port").map(Value::to_string_lossy));
    wpi.remote_request(
        slave,
        RemoteRequest::Launch { start, args: args.rest(2).cloned().collect(), port },
    )
    .await?;
    wpi.set_builtin(Builtin::Rc, 0);
    Ok(())
}

async fn join(wpi: &mut Wpi, args: Args) -> Result<()> {
    if let Some(slave) = RemoteSlave::parse(&args.bytes(0)) {
        return wpi
            .remote_request(slave, RemoteRequest::Join(args.time(1)?))
            .await
            .map(|result| wpi.set_result(result));
    }
    let (slave, time) = (wpi.runtime().latest_slave(&args.string(0))?, args.time(1)?);
    if slave.id() == wpi.publicport().id() {
        return Err(Fault::Script.because("a slave cannot join itself"));
    }
    let deadline = time.deadline();
    let ending = wpi.idle_for(|_| deadline.timeout(slave.ended())).await?;
    let ending = ending.ok_or_else(|| slave.join_timed_out(time))?;
    wpi.set_result(ending.into_result().map_err(|failure| failure.about(slave.name()))?);
    Ok(())
}

async fn stop(wpi: &mut Wpi, args: Args) -> Result<()> {
    if let Some(slave) = RemoteSlave::parse(&args.bytes(0)) {
        return wpi.remote_request(slave, RemoteRequest::Stop).await.map(drop);
    }
    let slave = wpi.runtime().latest_slave(&args.string(0))?;
    slave.stop();
    wpi.wait(slave.ended()).await.map(drop)
}
