//! The command line, with one file per subcommand. It turns arguments into calls, and results into
//! text.

mod attach;
mod cable;
mod chat;
mod check;
mod client;
mod console;
mod daemon;
mod daemon_port;
mod database;
mod demo;
mod doc;
#[cfg(feature = "fleet")]
mod fleet;
mod foreground;
mod help;
mod history;
mod init;
mod launch;
mod learn;
mod lend;
mod logs;
mod manual;
mod modem;
mod ports;
mod power;
mod program;
mod queue;
mod recording;
mod reserve;
mod rexx;
mod run;
mod service_state;
mod signals;
mod simple;
mod simulator;
mod status;
mod tell;
mod term;
mod terminal;
mod test;
#[cfg(feature = "tui")]
mod top;
mod transfer;
mod vars;
#[cfg(feature = "web")]
mod web;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::base::fault::{Fault, Result};
use client::Remote;

/// Deeply nested scripts and values need more than the default 2 MiB of stack.
const STACK_BYTES: usize = 32 << 20;

/// Automates serial lines: modems, BBSs, file transfers and lab rigs
#[derive(Parser)]
#[command(
    name = "wpl",
    version,
    max_term_width = 100,
    after_help = "New here? Run `wpl demo`. For a subcommand's options, run `wpl help COMMAND`."
)]
struct Cli {
    #[command(flatten)]
    remote: Remote,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Demo(demo::Demo),
    Term(term::Term),
    Learn(learn::Learn),
    Run(run::Run),
    Test(test::Test),
    #[command(hide = true)]
    TestSession(test::TestSession),
    Check(check::Check),
    Chat(chat::Chat),
    Modem(modem::Modems),
    Cable(cable::Cable),
    Send(transfer::Send),
    Receive(transfer::Receive),
    #[command(flatten)]
    Lrzsz(transfer::lrzsz::Lrzsz),
    Ports(ports::Ports),
    Init(init::Init),
    Doc(doc::Doc),
    /// Print the completion script for a shell
    Completions {
        shell: clap_complete::Shell,
    },
    Manual(manual::Manual),
    Daemon(daemon::Serve),
    Status(status::Status),
    #[cfg(feature = "tui")]
    Top(top::Top),
    #[cfg(feature = "web")]
    Web(web::Web),
    Launch(launch::Launch),
    Tell(tell::Tell),
    Vars(vars::Vars),
    Logs(logs::Logs),
    #[cfg(feature = "fleet")]
    Submit(fleet::Submit),
    #[cfg(feature = "fleet")]
    Result(fleet::Collect),
    Queue(queue::Queue),
    History(history::History),
    Attach(attach::Attach),
    Lend(lend::Lend),
    Power(power::Power),
    Reserve(reserve::Reserve),
    Rexx(rexx::Rexx),
    #[command(name = crate::control::programs::INTERPRETER, hide = true)]
    RexxInterpreter,
    #[command(flatten)]
    Simple(simple::Simple),
}

impl Action {
    /// Runs the subcommand, and returns the exit status.
    async fn run(self, remote: Remote) -> Result<u8> {
        match self {
            Self::Demo(demo) => demo.run().await,
            Self::Term(term) => term.run(remote).await,
            Self::Learn(learn) => learn.run(),
            Self::Lend(lend) => lend.run(remote).await,
            Self::Run(run) => run.run().await,
            Self::Test(test) => test.run(remote).await,
            Self::TestSession(session) => session.run(remote).await,
            Self::Power(power) => power.run(remote).await,
            Self::Reserve(reserve) => reserve.run(remote).await,
            Self::Check(check) => check.run(),
            Self::Chat(chat) => chat.run().await,
            Self::Modem(modems) => modems.run().await,
            Self::Cable(cable) => cable.run().await,
            Self::Lrzsz(program) => program.run().await,
            Self::Send(send) => send.run().await,
            Self::Receive(receive) => receive.run().await,
            Self::Ports(ports) => ports.run(),
            Self::Doc(doc) => doc.run(),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "wpl", &mut script);
                terminal::print(script)
            }
            Self::Init(init) => init.run(),
            Self::Manual(manual) => manual.run(Cli::command()),
            Self::Daemon(serve) => serve.run(remote).await,
            Self::Status(status) => status.run(remote).await,
            #[cfg(feature = "tui")]
            Self::Top(top) => top.run(remote).await,
            #[cfg(feature = "web")]
            Self::Web(web) => web.run(remote).await,
            Self::Launch(launch) => launch.run(remote).await,
            Self::Tell(tell) => tell.run(remote).await,
            Self::Vars(vars) => vars.run(remote).await,
            Self::Attach(attach) => attach.run(remote).await,
            Self::Logs(logs) => logs.run(remote).await,
            Self::Queue(queue) => queue.run(remote).await,
            Self::History(history) => history.run(remote).await,
            #[cfg(feature = "fleet")]
            Self::Submit(submit) => submit.run(remote).await,
            #[cfg(feature = "fleet")]
            Self::Result(collect) => collect.run(remote).await,
            Self::Rexx(rexx) => rexx.run(&remote),
            Self::RexxInterpreter => crate::rexx::run_for_slave().map(|()| 0),
            Self::Simple(simple) => simple.run(remote).await,
        }
    }

    /// A single thread has the lowest latency, so only the daemon, which serves many lines, uses
    /// more.
    fn is_parallel(&self) -> bool {
        matches!(self, Self::Daemon(_))
    }
}

/// Returns the program's arguments. A link that has the name of a program that `wpl` stands in for
/// runs that subcommand.
fn command_line(mut words: Vec<OsString>) -> Vec<OsString> {
    let program = words.first().and_then(|word| Path::new(word).file_name());
    let mut names = transfer::lrzsz::NAMES.into_iter().chain(["chat"]);
    if let Some(name) = names.find(|name| program.is_some_and(|program| program == *name)) {
        words.splice(..1, ["wpl".into(), name.into()]);
    }
    words
}

/// Runs the `wpl` program.
pub fn main() -> ExitCode {
    let words = command_line(std::env::args_os().collect());
    let is_chat = words.get(1).is_some_and(|word| word == "chat");
    let matches = match help::grouped(Cli::command()).try_get_matches_from(words) {
        Ok(matches) => matches,
        Err(error) if is_chat && error.use_stderr() => {
            error.print().ok();
            return crate::chat::BAD_USAGE.into();
        }
        Err(error) => error.exit(),
    };
    let Cli { remote, action } =
        Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let mut builder = match action.is_parallel() {
        true => {
            crate::daemon::share_one_arena();
            tokio::runtime::Builder::new_multi_thread()
        }
        false => tokio::runtime::Builder::new_current_thread(),
    };
    let outcome = match builder.enable_all().thread_stack_size(STACK_BYTES).build() {
        Ok(runtime) => {
            let outcome = runtime.block_on(action.run(remote));
            // A thread may still be stuck on a device or a full pipe.
            runtime.shutdown_background();
            outcome
        }
        Err(error) => Err(Fault::Failed.because(format!("cannot start: {error}"))),
    };
    crate::daemon::flush_log();
    ExitCode::from(outcome.unwrap_or_else(|failure| {
        terminal::report_error(&failure);
        failure.fault().status()
    }))
}
