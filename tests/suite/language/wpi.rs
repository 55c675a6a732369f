//! The `Wpi` interface, used from a custom library on a paused clock.

use std::time::Duration;

use tokio::time::Instant;
use wpl::{
    Args, Command, Ending, Fault, Launch, Library, Param, Result, Runtime, Slave, Value, Wpi,
};

struct Probes;

impl Library for Probes {
    fn name(&self) -> &str {
        "probes"
    }

    fn commands(&self) -> Vec<Command> {
        vec![
            Command::immediate("Variables", variables),
            Command::waiting("Control", control).params([Param::value("data")]),
            Command::immediate("Panic", |_, _| panic!("on purpose")),
        ]
    }
}

fn variables(wpi: &mut Wpi, _: Args) -> Result<()> {
    wpi.setvarnum("next", wpi.getvarnum("COUNT")? + 1)?;
    wpi.setvarbool("flag", !wpi.getvarbool("absent"))?;
    let text = wpi.getstring(r#""$(next)"\x21$(flag)"#)?;
    wpi.setvar("text", text)?;
    wpi.setvar("RESULT", "mine")
}

async fn control(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.docmd("Set", &["copy".into(), args.value(0).clone()], &[]).await?;
    let doubled = wpi.execscript("double", &[21.into()]).await?;
    let worker = wpi.launch(Launch::new("worker", "work").arg(doubled.unwrap())).await?;
    wpi.findslave("WORKER")?.post(wpi.publicport().name())?;
    let ending = wpi.waitpubmsg(worker.ended()).await?;
    wpi.set_result(ending.into_result()?);
    Ok(())
}

async fn launch(script: &str) -> (Runtime, Slave) {
    let runtime = Runtime::builder().library(Probes).build().unwrap();
    runtime.load_text("main", script).await.unwrap();
    let slave = runtime.launch(Launch::new("first", "main!")).await.unwrap();
    (runtime, slave)
}

async fn result(script: &str) -> Result<String> {
    let ending = launch(script).await.1.ended().await;
    Ok(ending.into_result()?.as_ref().map(Value::to_string_lossy).unwrap_or_default())
}

#[tokio::test(start_paused = true)]
async fn group_two_reads_and_writes_variables_but_not_the_built_in_ones() {
    let outcome = result("Set count ' 41'\nTry Variables\nReturn \"$(text) $(FAULT)\"").await;
    assert_eq!(outcome.unwrap(), "\"42\"!TRUE SCRIPT");
}

#[tokio::test(start_paused = true)]
async fn group_three_runs_commands_subroutines_and_slaves() {
    let script = "Control '$(1 / 0)'\nReturn \"$(copy) $(RESULT)\"\ndouble: Return $($(1) * 2)\n\
                  work: Pull from\nTell $(from) 1 Return $(1)\nReturn unreachable";
    // `Return` needs an idle slave, and a slave that is waiting for something else is not idle.
    assert_eq!(result(script).await.unwrap_err().fault(), Fault::Timeout);
    let script = script.replace("Return $(1)\nReturn unreachable", "Set copy told\nReturn $(1)");
    assert_eq!(result(&script).await.unwrap(), "told 42");
    assert_eq!(
        result(&script.replace("Set copy told", "Set other told")).await.unwrap(),
        "$(1 / 0) 42"
    );
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_a_command_ends_only_its_slave() {
    let outcome = result(
        "Launch bad bad\nTry Join bad\nLaunch bad good\nReturn $(ERROR)\nbad: Panic\ngood: Return",
    )
    .await;
    assert_eq!(outcome.unwrap(), "bad: a command panicked; this is a bug");
}

#[tokio::test(start_paused = true)]
async fn each_deferred_command_has_ten_seconds_even_after_a_stop() {
    let (runtime, slave) = launch("Defer Sleep 1h\nDefer Sleep 9\nSleep forever").await;
    tokio::time::sleep(Duration::from_secs(60)).await;
    let stopped = Instant::now();
    runtime.shutdown().await;
    assert_eq!(stopped.elapsed().as_secs(), 19);
    assert!(matches!(slave.ended().await, Ending::Stopped));
}

#[tokio::test(start_paused = true)]
async fn a_repeating_timer_keeps_its_period_and_missed_ticks_count_as_one() {
    let script = "Timer beat 10 repeat=TRUE\nForEach work [3, 25, 0, 0]\n WaitEvent\n Append at $(round(elapsed()))\n Sleep $(work)\nEnd\nReturn $(at)";
    assert_eq!(result(script).await.unwrap(), "[10,20,45,50]");
}

#[tokio::test(start_paused = true)]
async fn told_commands_do_not_stretch_a_wait() {
    let script = "Launch teller teller\nTry Pull m 10\nReturn $(round(elapsed()))\nteller: Tell first 5 Sleep 3\nSleep 1\nJump teller";
    assert_eq!(result(script).await.unwrap(), "11");
}
