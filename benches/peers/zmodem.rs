//! The processor time of a ZMODEM transfer at each end, compared with lrzsz.

use std::fs::File;
use std::io;
use std::thread;
use std::time::Duration;

use crate::common::{self, Endpoint, random_bytes};
use crate::figure::Row;
use crate::process::Launch;

const FILE: &str = "data.bin";

struct Times {
    sender: Duration,
    receiver: Duration,
}

pub fn measure() -> io::Result<Vec<Row>> {
    let file = random_bytes(64 << 20, 0);
    let ours = transfer(&file, |near, far| {
        let sender = Launch::new(common::wpl(), &["send", "--port", &near.path, FILE])?;
        Ok([sender, Launch::new(common::wpl(), &["receive", "--port", &far.path])?])
    })?;
    let theirs = transfer(&file, |near, far| {
        let sender = Launch::new("sz", &["-q", "-b", FILE])?.on(near)?;
        Ok([sender, Launch::new("rz", &["-q", "-b"])?.on(far)?])
    })?;
    Ok(vec![
        Row::new("CPU to send 64 MiB by ZMODEM", ours.sender, theirs.sender).compared_with("`sz`"),
        Row::new("CPU to receive it", ours.receiver, theirs.receiver).compared_with("`rz`"),
    ])
}

fn transfer(
    file: &[u8],
    pair: impl Fn(&Endpoint, &Endpoint) -> io::Result<[Launch; 2]>,
) -> io::Result<Times> {
    let (near, far) = (Endpoint::terminal()?, Endpoint::terminal()?);
    for (from, to) in [(&near, &far), (&far, &near)] {
        let (mut from, mut to) =
            (File::from(from.line.try_clone()?), File::from(to.line.try_clone()?));
        // The copy ends with an error when the endpoints are dropped.
        thread::spawn(move || io::copy(&mut from, &mut to));
    }
    let [sender, receiver] = pair(&near, &far)?;
    let sender = sender.with_file(FILE, file)?;
    let (receiver, sender) = (receiver.start()?, sender.start()?);
    let times = Times { sender: sender.finish()?, receiver: receiver.finish()? };
    if receiver.read(FILE)? != file {
        return Err(receiver.add_stderr("the file arrived changed"));
    }
    Ok(times)
}
