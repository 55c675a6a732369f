//! The board's ANSI screens.

use super::test_support::{Board, PROMPT};
use crate::support::Folder;

fn board_with_screens() -> Board {
    let folder = Folder::new();
    let art = [&b"\x1b[1m\xc9\xcd\xbb\r\n\x1aSAUCE00Title"[..], &[0; 116]].concat();
    folder.write("state/bbs/screens/WELCOME.ANS", art);
    folder.write("state/bbs/screens/menu.ans", b"\xb0menu");
    folder.write("state/bbs/screens/goodbye.ans", b"\xb1bye");
    let doors = r"doors = [{ name = 'a', command = ['printf', '\262door'], charset = 'cp437' }]";
    Board::start(&folder, 1, doors)
}

#[test]
fn a_terminal_that_shows_utf_8_gets_screens_and_doors_translated() {
    let board = board_with_screens();
    let mut caller = board.call();
    caller.expect("─\x1b[6n");
    caller.send("\x1b[7;2R");
    let shown = String::from_utf8(caller.expect("Name: ")).unwrap();
    assert!(shown.contains("\x1b[1m╔═╗\r\n\x1b[0m") && !shown.contains("SAUCE"), "{shown:?}");
    caller.send("ann\ry\rpassword\rpassword\r");
    caller.expect("░menu");
    caller.answer("x a", "▓door");
    caller.expect(PROMPT);
    caller.answer("g", "▒bye");
}

#[test]
fn any_other_terminal_gets_code_page_437_until_the_caller_chooses() {
    let board = board_with_screens();
    for reply in ["\x1b[7;4R", ""] {
        let mut caller = board.call();
        caller.send(format!("guest\r{reply}"));
        caller.expect(b"\xc9\xcd\xbb\r\n");
        caller.expect(b"\xb0menu");
        caller.expect(PROMPT);
        assert!(caller.command("c UTF-8").contains("Screens are sent as UTF8"));
        caller.answer("g", "▒bye");
    }
}
