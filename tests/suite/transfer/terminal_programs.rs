//! picocom and minicom with `wpl` as their transfer program, and lrzsz at the far end.

use crate::support::{Folder, Peer, Tmux, noise, until};

/// A far end that starts at the sender's `rz`, and sends the file back as `b` at the next key.
const FAR_END: &str =
    "head -c 3 >/dev/null; mkdir far; cd far; rz; mv a b; head -c 1 >/dev/null; sz b";

fn start(folder: &Folder, program: &str) -> (Peer, Tmux) {
    folder.write("a", noise(1, 100_000));
    let far_end = Peer::start(folder, FAR_END);
    let tmux = Tmux(folder.clone());
    let command = format!("HOME=$PWD LC_ALL=C {program} {}", far_end.path);
    tmux.run(&["new-session", "-d", "-x", "100", "-y", "30", &command]);
    (far_end, tmux)
}

fn assert_returned(folder: &Folder, mut far_end: Peer) {
    assert!(far_end.succeeds());
    until("the file to come back", || folder.path("b").exists());
    assert!(folder.read("b") == folder.read("a"));
}

#[test]
#[ignore = "needs picocom, tmux and lrzsz"]
fn picocom_sends_and_receives() {
    let folder = Folder::new();
    let (far_end, tmux) =
        start(&folder, "picocom --send-cmd 'wpl sz -vv' --receive-cmd 'wpl rz -vv -E'");
    tmux.await_screen(&["Terminal ready"], &[]);
    tmux.run(&["send-keys", "C-a", "C-s"]);
    tmux.await_screen(&["*** file:"], &[]);
    tmux.run(&["send-keys", "a", "Enter"]);
    tmux.await_screen(&["sent a (100000 bytes)", "exit status: 0"], &[]);
    until("the far end to store the file", || folder.path("far/b").exists());

    tmux.run(&["send-keys", "Enter", "C-a", "C-r"]);
    tmux.await_screen(&["*** file:\n"], &[]);
    tmux.run(&["send-keys", "Enter"]);
    tmux.await_screen(&["received b (100000 bytes)"], &[]);
    assert_returned(&folder, far_end);
}

#[test]
#[ignore = "needs minicom, tmux and lrzsz"]
fn minicom_sends_and_receives() {
    let folder = Folder::new();
    let settings = ["pprog1 wpl sz -vv -b", "pprog4 wpl rz -vv -b -E", "fselw No", "rtscts No"];
    folder.write(".minirc.dfl", settings.map(|setting| format!("pu {setting}\n")).concat());
    let (far_end, tmux) = start(&folder, "minicom -o -D");
    tmux.await_screen(&["Welcome to minicom"], &[]);
    tmux.run(&["send-keys", "C-a", "s"]);
    tmux.await_screen(&["[Upload]"], &[]);
    tmux.run(&["send-keys", "Enter"]);
    tmux.await_screen(&["file names"], &[]);
    tmux.run(&["send-keys", "a", "Enter"]);
    tmux.await_screen(&["sent a (100000 bytes)"], &[]);
    tmux.run(&["send-keys", "Space"]);
    tmux.await_screen(&[], &["sent a"]);
    until("the far end to store the file", || folder.path("far/b").exists());

    // minicom starts the download by itself.
    tmux.run(&["send-keys", "Enter"]);
    assert_returned(&folder, far_end);
}
