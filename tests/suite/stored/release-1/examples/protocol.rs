//! A transfer protocol of one's own: Intel HEX records, each answered with `+` or `-`.
//!
//! `cargo run --example protocol -- send|receive PORT FILE`

use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use async_trait::async_trait;
use wpl::xpr::{
    FileHandle, Host, Offer, Open, OptionKind, OptionSpec, Options, Outcome, Protocol, SetupFlags,
    Update,
};
use wpl::{Fault, Launch, Result, Runtime};

const DATA: u8 = 0;
const END: u8 = 1;
const TRIES: usize = 5;

struct IntelHex;

#[async_trait]
impl Protocol for IntelHex {
    fn name(&self) -> &str {
        "ihex"
    }

    fn options(&self) -> Vec<OptionSpec> {
        vec![
            OptionSpec::new("block", OptionKind::Number(1..=255), "16", "Data bytes in a record."),
            OptionSpec::new("timeout", OptionKind::Time, "60s", "The longest wait for the peer."),
        ]
    }

    fn setup(&self, _: &Options) -> Result<SetupFlags> {
        Ok(SetupFlags::default())
    }

    async fn send(&self, host: &mut dyn Host) -> Result<()> {
        let options = host.options(&self.options())?;
        let (block, timeout) = (options.number("block")? as usize, options.time("timeout")?);
        let mut next = host.ffirst().await?;
        while let Some(outbound) = next {
            // A hook may have the file skipped.
            if let Some(opened) = host.fopen(Open::Outbound(&outbound)).await? {
                let outcome = send_file(host, opened.file, block, timeout).await;
                cancel_on_failure(host, outcome).await?;
            }
            next = host.fnext().await?;
        }
        Ok(())
    }

    async fn receive(&self, host: &mut dyn Host) -> Result<()> {
        let timeout = host.options(&self.options())?.time("timeout")?;
        let mut offer = Offer::default();
        offer.name =
            host.gets("name").ok_or_else(|| Fault::Transfer.because("the file needs a name"))?;
        let outcome = match host.fopen(Open::Inbound(&offer)).await? {
            Some(opened) => receive_file(host, opened.file, timeout).await,
            None => Err(Fault::Transfer.because("ihex cannot skip a file")),
        };
        cancel_on_failure(host, outcome).await
    }
}

async fn send_file(
    host: &mut dyn Host,
    file: FileHandle,
    block: usize,
    timeout: Duration,
) -> Result<()> {
    let (mut buffer, mut sent) = (vec![0; block], 0);
    while let count @ 1.. = host.fread(file, &mut buffer).await? {
        let address = u16::try_from(sent)
            .map_err(|_| Fault::Transfer.because("ihex carries 64 KiB at most"))?;
        deliver(host, &record(address, DATA, &buffer[..count]), timeout).await?;
        sent += count;
        show(host, sent);
    }
    deliver(host, &record(0, END, &[]), timeout).await?;
    host.fclose(file, Outcome::Complete).await
}

async fn deliver(host: &mut dyn Host, record: &[u8], timeout: Duration) -> Result<()> {
    for _ in 0..TRIES {
        host.swrite(format!(":{}\n", hex::encode_upper(record)).as_bytes()).await?;
        if next_byte(host, timeout).await? == b'+' {
            return Ok(());
        }
    }
    Err(Fault::Transfer.because(format!("the peer refused a record {TRIES} times")))
}

async fn receive_file(host: &mut dyn Host, file: FileHandle, timeout: Duration) -> Result<()> {
    let mut received = 0;
    loop {
        let found = next_record(host, timeout).await?;
        let data = found.get(4..found.len().saturating_sub(1)).unwrap_or_default();
        if found == record(0, END, &[]) {
            // This syncs the file and names it, so the sender hears of success only afterwards.
            host.fclose(file, Outcome::Complete).await?;
            return host.swrite(b"+").await;
        } else if u16::try_from(received).is_ok_and(|address| found == record(address, DATA, data))
        {
            host.fwrite(file, data).await?;
            received += data.len();
            show(host, received);
            host.swrite(b"+").await?;
        } else {
            host.swrite(b"-").await?;
        }
    }
}

/// The bytes that the next line spells, or none if it is not a record.
async fn next_record(host: &mut dyn Host, timeout: Duration) -> Result<Vec<u8>> {
    const LONGEST_LINE: usize = 523;
    let mut line = Vec::new();
    while line.len() < LONGEST_LINE && !line.ends_with(b"\n") {
        line.push(next_byte(host, timeout).await?);
    }
    let digits = line.trim_ascii().strip_prefix(b":");
    Ok(digits.and_then(|digits| hex::decode(digits).ok()).unwrap_or_default())
}

fn record(address: u16, kind: u8, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&[data.len() as u8][..], &address.to_be_bytes(), &[kind], data].concat();
    bytes.push(bytes.iter().fold(0, |sum: u8, byte| sum.wrapping_sub(*byte)));
    bytes
}

async fn next_byte(host: &mut dyn Host, timeout: Duration) -> Result<u8> {
    let mut byte = [0];
    host.chkmisc().await?;
    let count = host.sread(&mut byte, timeout).await?;
    // An abort ends a read early, so it is asked about before the silence is blamed.
    match (host.chkabort(), count, byte) {
        (Some(_), ..) => Err(Fault::Aborted.because("the transfer was aborted")),
        (_, 0, _) => Err(Fault::Transfer.because("the peer fell silent")),
        (.., [b'!']) => Err(Fault::Transfer.because("the peer cancelled the transfer")),
        (.., [byte]) => Ok(byte),
    }
}

async fn cancel_on_failure(host: &mut dyn Host, outcome: Result<()>) -> Result<()> {
    if outcome.is_err() {
        host.swrite(b"!").await.ok();
    }
    outcome
}

fn show(host: &mut dyn Host, bytes: usize) {
    let mut update = Update::default();
    update.bytes = Some(bytes as u64);
    host.update(update);
}

/// Runs the label `send` or `receive` of a script that uses the protocol.
pub(crate) async fn transfer(folder: &Path, label: &str, port: &str, file: &str) -> Result<()> {
    const SCRIPT: &str = "
        send:    XprSetup ihex
                 XprSend $(1)
                 Return
        receive: XprSetup ihex
                 XprReceive $(1)";
    let runtime = Runtime::builder().protocol(IntelHex).folder(folder).build()?;
    runtime.load_text("ihex", SCRIPT).await?;
    let launch = Launch::new("IHEX", format!("ihex!{label}")).port(port).arg(file);
    let slave = runtime.launch(launch).await?;
    let ending = slave.ended().await;
    runtime.shutdown().await;
    ending.into_result().map(drop)
}

#[tokio::main]
async fn main() -> ExitCode {
    let outcome = match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [label, port, file] => transfer(Path::new("."), label, port, file).await,
        _ => Err(Fault::Script.because("usage: protocol send|receive PORT FILE")),
    };
    outcome.map_or_else(
        |failure| {
            eprintln!("{failure}");
            failure.fault().status().into()
        },
        |()| ExitCode::SUCCESS,
    )
}
