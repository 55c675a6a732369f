//! The bundled bulletin board, as its callers see it.

use std::os::unix::fs::MetadataExt;

use super::test_support::{Board, PASSWORD, PROMPT};
use crate::support::{Folder, noise};

/// Logs in as a new user from a second `wpl`, and then runs `script`.
fn scripted_caller(board: &Board, name: &str, script: &str) {
    let login = format!(
        "Dial ''\nExpect 60 'Name: '\nSend \"{name}\\ry\\r{PASSWORD}\\r{PASSWORD}\\r\"\nExpect 60 '> '\n"
    );
    let port = format!("telnet://{}", board.address);
    board.daemon.run_script(login + script, &["--port", &port]).ok();
}

#[test]
fn accounts_and_the_wall_survive_a_restart_and_no_password_is_kept() {
    let folder = Folder::new();
    let mut board = Board::start(&folder, 1, "");
    let mut ann = board.call().signed_up("Ann");
    assert!(ann.command("r").contains("The wall is bare"));
    ann.command("w Hello $(1 + 1)");
    ann.answer("g", "Goodbye");
    folder.wpl(&["shutdown"]).ok();
    let log = board.daemon.process.finish().stderr;

    let board = Board::start(&folder, 1, "");
    let mut ann = board.call();
    ann.expect("Name: ");
    ann.answer("ann", "Password: ");
    assert!(ann.answer("wrong horse", "Name: ").contains("Access denied"));
    ann.answer("ANN", "Password: ");
    ann.command(PASSWORD);
    assert!(ann.command("r").contains("  ann: Hello $(1 + 1)\r\n"));

    assert!(folder.text("state/bbs/users/ann").starts_with("$argon2id$"));
    assert!(folder.text("state/transcripts/net.log").contains("Hello"));
    let files = glob::glob(folder.path("**/*").to_str().unwrap()).unwrap().flatten();
    let mut kept: Vec<_> =
        files.filter(|path| path.is_file()).map(|path| folder.text(path)).collect();
    kept.extend([log, board.daemon.log(), folder.wpl(&["vars", "L1"]).ok()]);
    assert!(!kept.iter().any(|text| text.contains("horse")));
}

#[test]
fn a_name_cannot_be_a_path_or_an_option_and_the_third_failure_ends_the_call() {
    let board = Board::start(&Folder::new(), 1, "guests = false");
    let mut caller = board.call();
    caller.expect("Name: ");
    for name in ["../wall", "-rf", "guest"] {
        caller.answer(name, "A name is a letter");
    }
    caller.expect("That was the last try");
}

#[test]
fn callers_see_and_page_each_other_but_cannot_control_each_others_screens() {
    let board = Board::start(&Folder::new(), 2, "");
    let (mut ann, mut bob) = (board.call().signed_up("ann"), board.call().signed_up("bob"));
    let listing = ann.command("o");
    assert!(listing.contains(" ann\r\n") && listing.contains(" bob\r\n"), "{listing:?}");

    let trick = b"a\x1b[2Jb\x9bc\xc2\x9bd\x0ee\r";
    bob.send("o");
    bob.expect("o");
    ann.answer("p bob", "Your message: ");
    ann.send(trick);
    ann.expect(PROMPT);
    bob.expect("ann pages you: abcde\x1b[0m\r\n");
    bob.expect(format!("{PROMPT}o"));
    bob.command("");

    ann.send([b"w ", &trick[..]].concat());
    ann.answer("g", "Goodbye");
    assert!(bob.command("r").contains("ann: abcde\r\n"));
    crate::support::until("ann to leave", || !bob.command("o").contains("ann"));
    assert!(bob.command("p ann").contains("Nobody of that name is on"));
}

#[test]
fn the_sysop_speaks_to_a_caller_and_ends_the_call() {
    let board = Board::start(&Folder::new(), 1, "");
    board.daemon.wpl(&["post", "L1", "for nobody"]).ok();
    let mut guest = board.call().let_in_as_guest();
    board.daemon.wpl(&["post", "L1", "Closing soon"]).ok();
    assert!(!String::from_utf8_lossy(&guest.expect("Closing soon")).contains("nobody"));
    guest.expect(PROMPT);
    board.daemon.await_command("L1", "Gets");
    board.daemon.wpl(&["abort", "L1"]).ok();
    guest.expect("The sysop needs this line");
    drop(guest);
    board.call().let_in_as_guest();
    let call = &board.daemon.wpl(&["history", "--kind", "call", "--json"]).json()[0];
    assert!(call["inbound"] == true && call["number"] == "127.0.0.1", "{call}");
    assert!(call["baud"].is_null() && call["fault"].is_null(), "{call}");
}

#[test]
fn a_guest_only_reads_and_no_name_leads_out_of_the_file_area() {
    let folder = Folder::new();
    let private = folder.write("state/bbs/private", "the sysop's own");
    folder.write("state/bbs/files/bell\x07\x1b[2J.txt", "12345");
    folder.write("state/bbs/files/.hidden", "");
    folder.write("state/bbs/files/old/inner", "");
    std::os::unix::fs::symlink(&private, folder.path("state/bbs/files/link")).unwrap();
    let board = Board::start(&folder, 1, "door = ['true']");
    let mut guest = board.call().let_in_as_guest();
    for command in ["w hi", "u", "p ann", "x"] {
        assert!(guest.command(command).contains("That needs an account"), "{command}");
    }
    assert!(guest.command("f").contains("  5  bell.txt\r\n"));
    for name in ["../private", private.to_str().unwrap(), "../*", "b*", ".hidden", ".", "old"] {
        assert!(guest.command(&format!("d {name}")).contains("There is no such file"), "{name}");
    }
    assert_eq!(folder.path("state/bbs/users").metadata().unwrap().mode() & 0o777, 0o700);
    let shown = guest.command("d link");
    assert!(shown.contains("The transfer failed") && !shown.contains("sysop"), "{shown:?}");
}

#[test]
fn files_go_up_and_come_down_by_each_protocol() {
    let folder = Folder::new();
    let board = Board::start(&folder, 2, "");
    for (seed, protocol) in [(1, "zmodem"), (2, "ymodem"), (3, "kermit")] {
        let (name, contents) = (format!("{protocol}.bin"), noise(seed, 40_000));
        folder.write(&name, &contents);
        let script = format!(
            "SendLine 't {protocol}'\nXprSetup {protocol} dir=down\n\
             SendLine u\nExpect 60 \"upload now.\\r\\n\"\nXprSend {name}\nExpect 60 '{name}: ok'\n\
             SendLine 'd {name}'\nExpect 60 \"download now.\\r\\n\"\nXprReceive\nExpect 60 '{name}: ok'"
        );
        scripted_caller(&board, protocol, &script);
        assert!(folder.read(format!("state/bbs/files/{name}")) == contents, "{protocol}");
        assert!(folder.read(format!("down/{name}")) == contents, "{protocol}");
    }
}

#[test]
fn an_upload_replaces_nothing_stays_in_the_file_area_is_not_executable_and_has_a_limit() {
    use std::os::unix::fs::PermissionsExt;

    let folder = Folder::new();
    folder.write("state/bbs/files/a.txt", "the first");
    std::fs::set_permissions(
        folder.write("users/a.txt", "the second"),
        PermissionsExt::from_mode(0o755),
    )
    .unwrap();
    folder.write("big", noise(1, 2000));
    let board = Board::start(&folder, 1, "max_upload = 1000");
    let script = "XprSetup zmodem send_paths=TRUE\nSendLine u\nXprSend users/a.txt\nExpect 60 '> '\n\
                  SendLine u\nTry XprSend big\nExpect 60 '> '";
    scripted_caller(&board, "ann", script);
    let area = std::fs::read_dir(folder.path("state/bbs/files")).unwrap();
    let mut contents: Vec<_> = area.map(|file| folder.text(file.unwrap().path())).collect();
    contents.sort();
    assert_eq!(contents, ["the first", "the second"]);
    let mode = folder.path("state/bbs/files/a.1.txt").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o111, 0);
}

#[test]
fn a_caller_beyond_the_free_lines_gets_the_busy_message() {
    let board = Board::start(&Folder::new(), 2, "");
    let (first, mut second) = (board.call().let_in_as_guest(), board.call().let_in_as_guest());
    board.call().expect("All lines are busy");
    second.command("o");
    drop(first);
    crate::support::until("a free line", || board.daemon.log().contains("guest left"));
    board.call().let_in_as_guest();
}

#[test]
fn a_sentence_is_not_taken_for_the_command_of_its_first_letter() {
    let folder = Folder::new();
    let board = Board::start(&folder, 1, "");
    let mut ann = board.call().signed_up("ann");
    assert!(ann.command("who is on").contains("This menu"));
    assert!(ann.command("r").contains("The wall is bare"));
}

#[test]
fn a_wrong_setting_is_named_before_any_call() {
    for (setting, value) in [
        ("guests", "no"),
        ("max_upload", "1MiB"),
        ("idle", "5 min"),
        ("login_limit", "soon"),
        ("max_per_address", "-1"),
        ("screen_charset", "ascii"),
    ] {
        let assignment = format!("{setting}={value}");
        let args = ["run", "bbs!answer", "--port", "sim:1", "--set", &assignment];
        Folder::new().wpl(&args).fails(2, &format!("`{setting}`"));
    }
}

#[test]
fn a_download_is_found_in_any_case_unless_two_files_fit() {
    let folder = Folder::new();
    for name in ["ANSIVIEW.ZIP", "Read.Me", "READ.ME"] {
        folder.write(format!("state/bbs/files/{name}"), name);
    }
    let board = Board::start(&folder, 1, "");
    let script = "SendLine 'd read.me'\nExpect 60 'exactly: READ.ME, Read.Me'\n\
                  ForEach name ['ansiview.zip', 'Read.Me']\nSendLine \"d $(name)\"\n\
                  Expect 60 \"now.\\r\\n\"\nXprReceive\nExpect 60 ': ok'\nEnd";
    scripted_caller(&board, "ann", script);
    assert_eq!([folder.text("ANSIVIEW.ZIP"), folder.text("Read.Me")], ["ANSIVIEW.ZIP", "Read.Me"]);
}

#[test]
fn a_raw_tcp_caller_moves_files_both_ways_by_each_protocol() {
    let folder = Folder::new();
    let board = Board::start(&folder, 2, "");
    for protocol in ["zmodem", "ymodem", "kermit"] {
        let (up, down) = (format!("up.{protocol}"), format!("down.{protocol}"));
        folder.write(&up, noise(1, 20_000));
        folder.write(format!("state/bbs/files/{down}"), noise(2, 20_000));
        let port = format!("tcp://{}", board.address);
        for (name, steps) in [
            ("up", format!("SendLine u\nExpect 60 \"now.\\r\\n\"\nXprSend {up}")),
            ("down", format!("SendLine 'd {down}'\nExpect 60 \"now.\\r\\n\"\nXprReceive")),
        ] {
            let script = format!(
                "Dial ''\nSend \"{name}{protocol}\\ry\\rpassword\\rpassword\\rt {protocol}\\r\"\n\
                 XprSetup {protocol}\n{steps}\nExpect 60 ': ok'"
            );
            board.daemon.run_script(script, &["--port", &port]).ok();
        }
        assert!(folder.read(format!("state/bbs/files/{up}")) == noise(1, 20_000), "{protocol}");
        assert!(folder.read(down) == noise(2, 20_000), "{protocol}");
    }
}

#[test]
fn a_caller_who_stalls_anywhere_in_the_login_loses_the_line_but_one_who_is_in_does_not() {
    let folder = Folder::new();
    let board = Board::start(&folder, 6, "login_limit = 3, idle = 'forever'");
    let mut guest = board.call();
    guest.command("guest");
    let stalled = ["", "roo", "root\r", "root\ry\r", "root\ry\rpassword\r"].map(|typed| {
        let mut caller = board.call();
        caller.send(typed);
        caller
    });
    stalled.into_iter().for_each(|mut caller| drop(caller.expect("Your time is up")));
    assert!(guest.command("o").contains("guest"));
}

#[test]
fn an_address_gets_only_its_share_of_the_lines() {
    use rustix::net::{AddressFamily, SocketType, bind, connect, socket};

    let board = Board::start(&Folder::new(), 4, "max_per_address = 2");
    let (mut silent, _guest) = (board.call(), board.call().let_in_as_guest());
    silent.expect("Name: ");
    board.call().expect("too many calls from your address");

    let other = socket(AddressFamily::INET, SocketType::STREAM, None).unwrap();
    let address = |text: &str| text.parse::<std::net::SocketAddr>().unwrap();
    bind(&other, &address("127.0.0.2:0")).unwrap();
    connect(&other, &address(&board.address)).unwrap();
    crate::support::Device::on(other).expect("Name: ");

    silent.command("guest");
    silent.answer("g", "Goodbye");
    board.call().let_in_as_guest();
}
