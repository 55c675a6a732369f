//! Dialogues as real devices hold them, and the commands that are learnt from each.

use jiff::{SignedDuration, Timestamp};

use super::learn;
use crate::transcript::{self, Entry, Kind, TYPING_BEGINS, apply_corrections};
use crate::{Launch, Runtime};

/// Learns from pieces that start with `<` for output, `>` for keys, or `e` for keys that are typed
/// one at a time and echoed. Each piece comes a third of a second after the one before.
#[track_caller]
fn commands(pieces: &[&str]) -> Vec<String> {
    let mut events = vec![(Kind::Note, TYPING_BEGINS.as_bytes().to_vec())];
    for (mark, bytes) in pieces.iter().map(|piece| (piece.as_bytes()[0], &piece.as_bytes()[1..])) {
        match mark {
            b'e' => events.extend(
                bytes
                    .iter()
                    .flat_map(|key| [(Kind::Sent, vec![*key]), (Kind::Received, vec![*key])]),
            ),
            b'<' => events.push((Kind::Received, bytes.to_vec())),
            b'^' => events.push((Kind::Signal, bytes.to_vec())),
            b'=' => events.push((Kind::Transfer, bytes.to_vec())),
            _ => events.push((Kind::Sent, bytes.to_vec())),
        }
    }
    let entry = |(line, (kind, bytes)): (usize, _)| Entry {
        line,
        at: Timestamp::UNIX_EPOCH + SignedDuration::from_millis(330 * line as i64),
        kind,
        bytes,
    };
    let mut entries: Vec<_> = events.into_iter().enumerate().map(entry).collect();
    apply_corrections(&mut entries);
    let script = learn(&entries, "test").unwrap().script;
    script
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with(';'))
        .map(str::to_owned)
        .collect()
}

#[test]
fn a_countdown_is_interrupted_whatever_number_it_shows() {
    for countdown in [
        ["<U-Boot 2023.01\r\nHit any key to stop autoboot:  2 ", "<\x08\x08\x08 1 "],
        [
            "<U-Boot 2025.10\r\nHit any key to stop autoboot: 2",
            "<\rHit any key to stop autoboot: 1",
        ],
    ] {
        let rest =
            ["> ", "<\x08\x08\x08 0 \r\n=> ", "eversion", ">\r", "<\r\nU-Boot 2023.01\r\n=> "];
        let expected = [
            r#"Expect 60 "Hit any key to stop autoboot:""#,
            r#"Send " ""#,
            r#"Expect 10 "\n=> ""#,
            r#"SendLine "version""#,
            r#"Expect 10 "\n=> ""#,
        ];
        assert_eq!(commands(&[&countdown[..], &rest].concat()), expected);
    }
}

#[test]
fn clocks_and_counters_are_not_waited_for() {
    for (prompt, pattern) in [
        ("<[12:03:44] router> ", r#""router> ""#),
        ("<Thu Dec 24 09:15:02 sensor ready> ", r#""sensor ready> ""#),
        ("<In [3]: ", r"re'In \[\d+\]: '"),
        ("<root@board-7f3a21:~# ", r"re'root@board-[0-9a-f]+:~# '"),
        ("<12:03:44 $ ", r"re'\d+:\d+:\d+ \$ '"),
    ] {
        assert_eq!(commands(&[prompt, ">\r"]), [&format!("Expect 60 {pattern}"), "SendLine"]);
    }
}

#[test]
fn slips_are_corrected_and_secrets_are_named() {
    let dialogue = [
        "<login: ",
        "erooo",
        ">\x7f",
        "<\x08 \x08",
        "et",
        ">\r",
        "<\r\nPassword: ",
        ">[secret]",
        ">\r",
        "<\r\n\x1b[1mpi:~$\x1b[0m [   12.345678] usb 1-1: new device\r\n",
        "eecho \"$(id)\"",
        ">\r",
    ];
    let expected = [
        "SetSerial filter=ansi,printk",
        r#"Expect 60 "login: ""#,
        r#"SendLine "root""#,
        r#"Expect 10 "Password: ""#,
        "SendLine $(secret('password'))",
        r#"Expect 10 "pi:~$ ""#,
        r#"SendLine "echo \"\$(id)\"""#,
    ];
    assert_eq!(commands(&dialogue), expected);
}

#[test]
fn a_message_after_the_prompt_is_not_taken_for_it() {
    let learnt = commands(&["<shell> ", "<\r\nsensor 3 is ready\r\n", "ehelp", ">\r", "<\r\n"]);
    assert_eq!(learnt, [r#"Expect 60 "shell> ""#, r#"SendLine "help""#]);
}

#[test]
fn output_that_looks_like_the_prompt_is_waited_out() {
    let learnt = commands(&[">cat rc\r", "<cat rc\r\n# a comment\r\nexit\r\n# ", ">ls\r"]);
    assert_eq!(learnt[1], r#"Expect 10 "\n# ""#);
    assert!(learnt[2].starts_with("Quiet 500ms"), "{learnt:?}");
}

#[test]
fn lines_that_were_pasted_get_a_wait_for_each_of_their_prompts() {
    let learnt = commands(&["<ok> ", ">a\rb\r", "<a\r\nok> b\r\nok> ", ">c\r"]);
    assert_eq!(
        learnt[1..5],
        [r#"SendLine "a""#, r#"SendLine "b""#, r#"Expect 10 "\nok> ""#, r#"Expect 10 "\nok> ""#]
    );
}

#[test]
fn replies_without_a_prompt_signals_and_transfers_are_repeated() {
    let dialogue = [
        "^dtr off",
        "^dtr on",
        "eAT",
        ">\r",
        "<\r\r\nOK\r\n",
        ">loady\r",
        "<loady\r\nC",
        "=ymodem sent a.bin (9 bytes out, 2 in, 0.1s)",
    ];
    let expected = [
        "Signal dtr off",
        "Sleep 330ms",
        "Signal dtr on",
        r#"SendLine "AT""#,
        r#"Expect 10 "\nOK""#,
        r#"SendLine "loady""#,
        r#"XprSetup "ymodem""#,
        r#"XprSend "a.bin""#,
    ];
    assert_eq!(commands(&dialogue), expected);
}

#[tokio::test(start_paused = true)]
async fn whatever_is_learnt_passes_against_its_own_transcript() {
    const OUTPUT: [&str; 16] = [
        "\r\n",
        "\n",
        "\r",
        "# ",
        "=> ",
        "login: ",
        "In [12]: ",
        "12:30 ",
        "ok",
        "\x08\x08 1 ",
        "\x1b[1m",
        "[   1.000000] usb\r\n",
        "[secret]",
        "\"$(x)\\",
        "é'",
        "[",
    ];
    const KEYS: [&str; 10] =
        ["\r", "\r\n", "ls", "# ", "\x7f", "\x15", "\t", "\x03", "[secret]\r", "$(;\" "];
    let folder = tempfile::tempdir().unwrap();
    let runtime = Runtime::builder().build().unwrap();
    for seed in 0..300 {
        let (mut random, mut at) = (fastrand::Rng::with_seed(seed), std::time::UNIX_EPOCH);
        let mut text = format!("{}\n", transcript::HEADER).into_bytes();
        transcript::write(&mut text, at, Kind::Note, TYPING_BEGINS.as_bytes());
        for index in 0..30 {
            at += std::time::Duration::from_millis(random.u64(..400));
            let (kind, piece) = match index == 10 || random.u8(..4) == 0 {
                true => (Kind::Sent, KEYS[random.usize(..KEYS.len())]),
                false => (Kind::Received, OUTPUT[random.usize(..OUTPUT.len())]),
            };
            transcript::write(&mut text, at, kind, piece.as_bytes());
        }
        let path = folder.path().join(seed.to_string());
        std::fs::write(&path, &text).unwrap();
        let Ok(learnt) = learn(&transcript::load(&path).unwrap(), "test") else { continue };
        runtime.load_text("learnt", learnt.script.clone()).await.unwrap();
        let launch = Launch::new("A", "learnt!").port(format!("replay:{}", path.display()));
        let outcome = runtime.launch(launch).await.unwrap().ended().await.into_result();
        assert!(
            outcome.is_ok(),
            "{outcome:?}\n{}\n{}",
            learnt.script,
            String::from_utf8_lossy(&text)
        );
    }
}

#[test]
fn what_the_transcript_lacks_is_reported() {
    let text = "# wpl transcript 1\n\
        2030-01-31T12:00:00Z * 40 bytes are missing here\n\
        2030-01-31T12:00:01Z = zmodem sent a, b, and 7 more (9 bytes out, 2 in, 0.1s)\n";
    let learnt = learn(&transcript::parse(text.as_bytes()).unwrap(), "test").unwrap();
    assert!(learnt.script.ends_with("XprSend \"a\" \"b\"\n"), "{}", learnt.script);
    let [missing, unnamed] = &learnt.warnings[..] else { panic!("{:?}", learnt.warnings) };
    assert!(missing.starts_with("line 2: part of the dialogue was not recorded"));
    assert!(unnamed.starts_with("line 3: only the first files"));
}
