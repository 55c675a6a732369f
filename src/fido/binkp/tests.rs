use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::cram::Challenge;
use super::frame::{self, Command, FileArguments, FileId, Frame};
use super::fuzz::session;
use crate::sim::wire::{End, Wire};
use crate::xpr::Outcome;
use crate::xpr::test_support::{File, Report, Side, TestHost, modem_line};

async fn run(side: Side, line: End, is_calling: bool) -> Report {
    let (mut host, start) = (TestHost::new(side, line), tokio::time::Instant::now());
    let result = session(&mut host, is_calling, b"word").await;
    host.report(result, start.elapsed())
}

/// The far end of a session, which the test speaks for. It has called and logged in.
struct Caller(End);

impl Caller {
    async fn say(&mut self, command: Command, text: &str) {
        self.0.write_all(&frame::command(command, text.as_bytes()).unwrap()).await.unwrap();
    }

    async fn data(&mut self, data: &str) {
        let frame = [&frame::data_header(data.len())[..], data.as_bytes()].concat();
        self.0.write_all(&frame).await.unwrap();
    }

    async fn frame(&mut self) -> Frame {
        let mut bytes = Vec::new();
        loop {
            bytes.push(self.0.read_u8().await.unwrap());
            if let Some((frame, _)) = Frame::decode(&bytes) {
                return frame;
            }
        }
    }

    /// Skips frames until the next `wanted`, and returns its text.
    async fn hear(&mut self, wanted: Command) -> String {
        loop {
            match self.frame().await {
                Frame::Command(command, text) if command == wanted => {
                    return String::from_utf8(text).unwrap();
                }
                _ => {}
            }
        }
    }
}

/// Answers a caller that says `note` about itself, and then acts as `script` says.
async fn answer(side: Side, note: &str, script: impl AsyncFnOnce(&mut Caller)) -> Report {
    let (near, far) = Wire { buffer: 1 << 20, ..Wire::default() }.ends();
    let mut caller = Caller(far);
    let calling = async {
        for (command, text) in [(Command::Nul, note), (Command::Adr, "2:9/2"), (Command::Pwd, "-")]
        {
            caller.say(command, text).await;
        }
        assert_eq!(caller.hear(Command::Ok).await, "non-secure");
        script(&mut caller).await;
    };
    tokio::join!(run(side, near, false), calling).0
}

fn contents(report: &Report) -> Vec<(String, String)> {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    report.complete().into_iter().map(|file| (text(file.name), text(file.data))).collect()
}

#[test]
fn the_specifications_example_of_cram_holds() {
    let challenge = Challenge::from_option(b"CRAM-SHA1/MD5-f0315b074d728d483d6887d0182fc328");
    let (challenge, password) = (challenge.unwrap(), b"tanstaaftanstaaf");
    let response = challenge.response(password);
    assert_eq!(response, "CRAM-MD5-56be002162a4a15ba7a9064f0c93fd00");
    assert!(
        challenge.accepts(response.as_bytes(), password) && challenge.accepts(password, password)
    );
    for wrong in [&b"TANSTAAFTANSTAAF"[..], b"CRAM-MD5-", b"CRAM-MD5-56be", b""] {
        assert!(!challenge.accepts(wrong, password));
    }
    assert_eq!(Challenge::from_option(b"CRAM-SHA1-f0315b074d728d48"), None);
}

#[test]
fn a_name_is_escaped_and_both_forms_of_escape_are_read() {
    let id = FileId { name: b"a b\\\xff".into(), size: 1, time: 2 };
    assert_eq!(id.encode(), br"a\x20b\x5c\xff 1 2");
    for written in [&id.encode()[..], br"a\20b\5C\ff 1 2 extra"] {
        assert_eq!(FileArguments::decode(Command::Got, written).unwrap().id, id);
    }
    for invalid in ["a", "a 1 2", "a -1 2 0", "a 1 2 2", "a 99999999999999999999 2 0"] {
        assert!(FileArguments::decode(Command::File, invalid.as_bytes()).is_err(), "{invalid}");
    }
}

#[tokio::test(start_paused = true)]
async fn both_directions_are_used_at_once() {
    let ours = [File::random("up", 200_000), File::new("empty", "")];
    let theirs = [File::random("down", 200_001)];
    let (near, far) = modem_line().ends();
    let (caller, answerer) = tokio::join!(
        run(Side::with(ours.clone()).option("nr", "TRUE"), near, true),
        run(Side::with(theirs.clone()), far, false),
    );
    for report in [&caller, &answerer] {
        assert_eq!(report.result, Ok(()));
        let arrived = |file: &File| report.complete().iter().any(|it| it.data == file.data);
        assert!(ours.iter().chain(&theirs).all(arrived) && report.files.len() == 3);
    }
    // One direction alone takes 17.4 s on this line's paused clock.
    assert!(caller.elapsed < Duration::from_secs(25), "{:?}", caller.elapsed);
}

#[tokio::test(start_paused = true)]
async fn a_version_1_0_session_has_one_batch_and_a_1_1_session_ends_with_an_empty_one() {
    for (version, batches) in [("VER old binkp/1.0", 1), ("VER new BinkP/1.1", 3)] {
        let report = answer(Side::default(), version, async |caller| {
            for batch in 1..=batches {
                assert_eq!(caller.hear(Command::Eob).await, "");
                if batch == 2 {
                    caller.say(Command::File, "late 2 7 0").await;
                    caller.data("hi").await;
                    assert_eq!(caller.hear(Command::Got).await, "late 2 7");
                }
                caller.say(Command::Eob, "").await;
            }
        })
        .await;
        assert_eq!((report.files.len(), report.result), (batches / 3, Ok(())));
        assert!(report.elapsed < Duration::from_secs(1), "it waited for another batch");
    }
}

#[tokio::test(start_paused = true)]
async fn a_requested_file_may_come_after_others_and_after_the_end_of_the_batch() {
    // The host has this as a partial file, and also offers it.
    let report = answer(Side::with([File::new("a", "12")]), "", async |caller| {
        caller.say(Command::Skip, "a 2 1000000000").await;
        caller.say(Command::File, "a 5 7 0").await;
        caller.data("12345").await;
        caller.say(Command::File, "b 2 7 0").await;
        caller.data("x").await;
        assert_eq!(caller.hear(Command::Get).await, "a 5 7 2");
        caller.say(Command::File, "a 5 7 2").await;
        caller.data("345").await;
        caller.say(Command::File, "b 2 7 0").await;
        caller.data("xy").await;
        caller.say(Command::Eob, "").await;
        assert_eq!(caller.hear(Command::Get).await, "b 2 7 1");
        caller.say(Command::File, "b 2 7 1").await;
        caller.data("y").await;
    })
    .await;
    assert_eq!(report.result, Ok(()));
    assert_eq!(contents(&report), [("a".into(), "12345".into()), ("b".into(), "xy".into())]);
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_asks_for_nr_mode_chooses_the_offset() {
    let report = answer(Side::with([File::new("a", "12345")]), "OPT ND NR", async |caller| {
        assert_eq!(caller.hear(Command::File).await, "a 5 1000000000 -1");
        caller.say(Command::Get, "a 5 1000000000 3").await;
        assert_eq!(caller.hear(Command::File).await, "a 5 1000000000 3");
        assert_eq!(caller.frame().await, Frame::Data(b"45".into()));
        caller.say(Command::Got, "a 5 1000000000").await;
        caller.say(Command::Eob, "").await;
    })
    .await;
    assert_eq!((report.outcomes(), report.result), (vec![Outcome::Complete], Ok(())));
}

#[tokio::test(start_paused = true)]
async fn a_file_counts_as_delivered_only_when_it_is_confirmed_by_its_whole_identity() {
    let report = answer(Side::with([File::new("a", "12345")]), "", async |caller| {
        caller.hear(Command::File).await;
        caller.say(Command::Got, "a 4 1000000000").await;
        caller.say(Command::Eob, "").await;
    })
    .await;
    assert_eq!(report.outcomes(), [Outcome::Failed]);
    assert!(report.result.unwrap_err().message().contains("no progress"));
}

#[tokio::test(start_paused = true)]
async fn more_data_than_announced_ends_the_session() {
    let report = answer(Side::default(), "", async |caller| {
        caller.say(Command::File, "a 2 7 0").await;
        caller.data("123").await;
        caller.hear(Command::Err).await;
    })
    .await;
    assert_eq!(report.outcomes(), [Outcome::Failed]);
    assert!(report.result.unwrap_err().message().contains("more than the 2 bytes"));
}

#[tokio::test(start_paused = true)]
async fn chatter_does_not_keep_a_session_alive() {
    let report = answer(Side::default().option("timeout", "10s"), "", async |caller| {
        for _ in 0..9 {
            tokio::time::sleep(Duration::from_secs(1)).await;
            caller.say(Command::Nul, "OPM still here").await;
        }
    })
    .await;
    assert!(report.result.is_err() && report.elapsed < Duration::from_secs(11));
}

#[tokio::test(start_paused = true)]
async fn a_server_of_another_kind_or_a_busy_one_is_reported_as_such() {
    let busy = frame::command(Command::Bsy, b"Too many servers\x1b").unwrap();
    for (greeting, message) in [
        (&b"All lines are busy."[..], "does not speak binkp, and sent: \"All lines are busy.\""),
        (b"\xff\xfb\x01", "speaks telnet"),
        (&busy, "is busy: \"Too many servers\\e\""),
    ] {
        let (near, mut far) = Wire::default().ends();
        far.write_all(greeting).await.unwrap();
        let failure = run(Side::default(), near, true).await.result.unwrap_err();
        assert!(failure.message().contains(message), "{failure}");
    }
}
