//! The board's door menu, its drop files, and what a door reads.

use super::test_support::{Board, PASSWORD, PROMPT};
use crate::support::Folder;

const REFUSES_BINARY: &[u8] = b"\xff\xfe\x00\xff\xfc\x00";
const AGREES_TO_BINARY: &[u8] = b"\xff\xfd\x00\xff\xfb\x00";

#[test]
fn a_door_reads_one_enter_however_the_terminal_sends_it_and_a_file_as_it_is() {
    let folder = Folder::new();
    folder.write(
        "door.sh",
        "echo lines; read a; read b; echo \"[$a|$b]\"; stty raw -echo\n\
         echo keys; head -c 4 | od -An -tx1; echo file; head -c 7 | od -An -tx1",
    );
    let board = Board::start(&folder, 1, "door = ['sh', 'door.sh']");
    let enters = ["\r", "\r\n", "\r\0"];
    let terminals = [&b""[..], REFUSES_BINARY, AGREES_TO_BINARY].map(|it| enters.map(|e| (it, e)));
    for (index, (greeting, enter)) in terminals.into_iter().flatten().enumerate() {
        let mut caller = board.call();
        caller.send(greeting);
        caller.send(format!("user{index}\ry\r{PASSWORD}\r{PASSWORD}\rx\r").replace('\r', enter));
        caller.expect("lines\r\n");
        // The two bytes of an Enter may arrive apart.
        caller.send("one\r");
        caller.expect("one\r\n");
        caller.send(format!("{}two{enter}", &enter[1..]));
        caller.expect("[one|two]");
        caller.expect("keys");
        caller.send(format!("a{enter}b{enter}"));
        caller.expect(" 61 0d 62 0d\n");
        // In telnet's text mode, the CR is padded once more.
        caller.send(if greeting == REFUSES_BINARY { "\x01\r\n\r\0\0ab" } else { "\x01\r\n\r\0ab" });
        caller.expect(" 01 0d 0a 0d 00 61 62\n");
        caller.expect(PROMPT);
        caller.answer("g", "Goodbye");
    }
}

#[test]
fn a_raw_tcp_caller_and_a_door_exchange_the_byte_255() {
    let door = "door = ['sh', '-c', 'stty raw -echo; echo in; head -c 3']";
    let board = Board::start(&Folder::new(), 1, door);
    let mut caller = board.call().signed_up("ann");
    caller.answer("x", "in\n");
    caller.send(b"a\xffb");
    assert_eq!(caller.expect("b"), b"a\xffb");
}

#[test]
fn the_menu_starts_each_door_with_its_own_arguments_and_the_lines_drop_files() {
    let folder = Folder::new();
    folder.write("games/show.sh", "printf '[%s]' \"$@\"; pwd");
    let vars = "board = 'Night Shift', sysop_name = 'Pat Doe', time_limit = '30m', \
                door = ['echo', '{node}'], doors = [\
                { name = 'Show', dir = 'games', command = ['sh', 'show.sh', '-n{node}', '{user}', '${x}{}', '{door32}'] }, \
                { name = 'Gone', command = ['./missing'] }]";
    let board = Board::start(&folder, 2, vars);
    let (mut ann, mut bob) = (board.call().signed_up("ann"), board.call().signed_up("bob"));
    let menu = ann.answer("x", "Which door? ");
    assert!(menu.contains("2\x1b[0m  Show\r\n") && menu.contains("3\x1b[0m  Gone\r\n"), "{menu:?}");
    assert!(ann.command("1").contains("{node} ann\r\n"));
    let root = folder.root().canonicalize().unwrap();
    let root = root.display();
    let expected =
        format!("[-n2][bob][${{x}}{{}}][{root}/state/bbs/nodes/2/DOOR32.SYS]{root}/games");
    let shown = bob.command("x sHOW");
    assert!(shown.contains(&expected), "{shown:?}");
    assert!(ann.command("x 2").contains("[-n1][ann]"));
    assert!(ann.command("x 3").contains("The door is stuck"));
    assert!(ann.command("x 4").contains("There is no such door"));

    let lines = |name: &str| -> Vec<String> {
        let text = folder.text(format!("state/bbs/nodes/2/{name}"));
        assert_eq!(text, folder.text(format!("state/bbs/nodes/2/{}", name.to_lowercase())));
        text.split_terminator("\r\n").map(str::to_owned).collect()
    };
    let door32 = lines("DOOR32.SYS");
    let minutes = &*door32[8];
    assert!((20..30).contains(&minutes.parse().unwrap()), "{minutes}");
    assert_eq!(door32, ["0", "0", "115200", "wpl", "2", "bob", "bob", "30", minutes, "1", "2"]);
    assert_eq!(
        lines("DORINFO1.DEF").join("|"),
        format!("Night Shift|Pat|Doe|COM0|115200 BAUD,N,8,1|0|bob||Unknown|1|30|{minutes}|-1")
    );
    let door_sys = lines("DOOR.SYS");
    assert_eq!(door_sys.len(), 52);
    assert_eq!(
        [1, 4, 10, 15, 19, 20, 21, 26, 35, 36].map(|line| &*door_sys[line - 1]),
        ["COM0:", "2", "bob", "30", minutes, "GR", "24", "2", "Pat Doe", "bob"]
    );
}

#[test]
fn a_wrong_door_is_named_before_any_call() {
    for (doors, cause) in [
        ("'chess'", "`doors` is a list"),
        ("[['chess']]", "entry 1: a door is a table"),
        ("[{name: 'a', command: 'chess -x'}]", "entry 1: `command` is a list"),
        ("[{name: 'a', command: ['a'], folder: 'b'}]", "`folder` is not"),
        ("[{name: 'a', command: ['a', '{nod}']}]", "{nod} is not {user}"),
    ] {
        let script = format!("Let doors {doors}\nSubJump bbs!answer");
        Folder::new().run_script(script, &["--port", "sim:1"]).fails(2, cause);
    }
}

#[test]
#[ignore = "needs bsdgames"]
fn the_guides_example_door_starts() {
    let guide = include_str!("../../../docs/guides/bbs.md");
    let door = guide.lines().find(|line| line.contains("/usr/games/adventure")).unwrap();
    // The package is only unpacked, and so has not made its link `adventure`.
    let unpacked = format!("{}/target/peers/usr/games/bsdgames-", crate::support::ROOT);
    let door = door.replace("/usr/games/", &unpacked);
    let board = Board::start(&Folder::new(), 1, &format!("doors = [{door}]"));
    let mut ann = board.call().signed_up("ann");
    ann.answer("x 1", "Would you like instructions?");
    ann.answer("no", "end of a road");
}
