//! The work that a person can start from the terminal: transfers and scripts.

use std::ffi::OsStr;

use super::session::Session;
use super::{Style, View};
use crate::base::fault::{Fault, Result};
use crate::cli::run::{find_script, split_label};
use crate::cli::terminal::{self, Results};
use crate::cli::transfer::{Verbosity, listing, show_progress_during};
use crate::lang::{Builtin, Report, Value};
use crate::line::Line;
use crate::slave::{Selection, Wpi};

enum Transfer {
    Send(Selection),
    Receive(Option<String>),
}

impl Session<'_> {
    pub async fn ask_and_send(&mut self, wpi: &mut Wpi, protocol: &str) -> Result<()> {
        wpi.check_allowed("XprSend")?;
        let words = self.ask_for_words(wpi, &format!("Send by {protocol}")).await?;
        if words.is_empty() {
            return Ok(());
        }
        let patterns = words.into_iter().map(String::into_bytes).collect();
        self.transfer(wpi, protocol, Transfer::Send(Selection::Named { patterns, within: None }))
            .await
    }

    pub async fn ask_and_receive(&mut self, wpi: &mut Wpi) -> Result<()> {
        let question = "Receive by (zmodem, ymodem, kermit, or xmodem NAME)";
        let mut words = self.ask_for_words(wpi, question).await?.into_iter();
        let Some(protocol) = words.next() else { return Ok(()) };
        self.receive(wpi, &protocol, words.next()).await
    }

    pub async fn receive(
        &mut self,
        wpi: &mut Wpi,
        protocol: &str,
        name: Option<String>,
    ) -> Result<()> {
        wpi.check_allowed("XprReceive")?;
        self.transfer(wpi, protocol, Transfer::Receive(name)).await
    }

    async fn transfer(&mut self, wpi: &mut Wpi, protocol: &str, transfer: Transfer) -> Result<()> {
        let (is_sending, slave) = (matches!(transfer, Transfer::Send(_)), wpi.publicport().clone());
        // A device must not be able to make a program appear in the working folder unasked.
        let options =
            Vec::from_iter((!is_sending).then(|| ("modes".to_owned(), b"FALSE".to_vec())));
        let setup = wpi.runtime().transfer_setup(protocol, "", options)?;
        self.view.end_line();
        let scripts_setup = wpi.replace_transfer_setup(Some(setup.into()));
        let work = async {
            match transfer {
                Transfer::Send(selection) => wpi.send_files(selection).await,
                Transfer::Receive(name) => {
                    wpi.receive_files(name.as_deref().map(str::as_bytes)).await
                }
            }
        };
        let work = show_progress_during(&slave, Verbosity::Normal, Box::pin(work));
        let outcome = self.unless_cancelled(&slave, true, work).await;
        wpi.replace_transfer_setup(scripts_setup);
        if let Some(files) = wpi.builtin(Builtin::Files) {
            let done = if is_sending { "sent" } else { "received" };
            Results::StandardError
                .print(wpi.mask(&listing(files, done, Verbosity::Normal)).as_bytes())?;
        }
        if let Err(failure) = &outcome {
            self.note_unseen_failure(failure);
        }
        outcome
    }

    pub async fn ask_and_run_script(&mut self, wpi: &mut Wpi, line: &Line) -> Result<()> {
        let words = self.ask_for_words(wpi, "Run (FILE[!label] [ARG]...)").await?;
        let Some((start, arguments)) = words.split_first() else { return Ok(()) };
        let (file, label) = split_label(OsStr::new(start));
        let (runtime, mut report) = (wpi.runtime().clone(), Report::default());
        let script = find_script(file, &runtime.scripts(), runtime.table(), &mut report);
        terminal::accept(report)?;
        let script = script.ok_or_else(|| Fault::Script.because("the script did not load"))?;
        let start = format!("{}!{label}", script.name);
        runtime.install(script)?;

        let arguments: Vec<_> = arguments.iter().map(|word| Value::from(word.as_str())).collect();
        let (mirror, slave) = (&self.console.mirror, wpi.publicport().clone());
        *mirror.lock() = Some(std::mem::replace(&mut self.view, View::new(Style::Received)));
        let outcome =
            self.unless_cancelled(&slave, true, Box::pin(wpi.execscript(&start, &arguments))).await;
        // What the script has left unread is on the screen already.
        line.take_recorded_input(|| {
            self.view = mirror.lock().take().unwrap_or_else(|| View::new(Style::Received))
        });
        let status = wpi.cancel_exit().map_or_else(|| outcome.map(|_| 0), Ok)?;
        self.view.note(format!("the script has ended with status {status}"));
        Ok(())
    }
}
