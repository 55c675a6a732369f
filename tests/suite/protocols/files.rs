//! The file commands.

use std::fs::File;
use std::time::{Duration, SystemTime};

use super::{assert_holds, folder_with};
use crate::support::{Folder, Process, noise};

#[test]
fn each_mode_reads_and_writes_as_in_c() {
    let cases = [
        ("w", "FWrite $(f) X", "X"),
        ("a", "FSeek $(f) 0\nFWrite $(f) X", "abcX"),
        ("rb+", "FRead s $(f) 1\nFWrite $(f) $(upper(s))", "aAc"),
        ("w+", "FWrite $(f) XY\nFSeek $(f) 0\nFRead s $(f) 1\nFWrite $(f) $(s)", "XX"),
        ("a+", "FRead s $(f) 2\nFWrite $(f) $(s)", "abcab"),
    ];
    for (mode, work, expected) in cases {
        let folder = folder_with(&[("f", "abc".into())]);
        folder.run_script(format!("FOpen f f {mode}\n{work}"), &[]).ok();
        assert_eq!(folder.text("f"), expected, "{mode}");
    }
}

#[test]
fn every_byte_survives_a_copy_in_pieces_of_any_size() {
    let folder = folder_with(&[("a", noise(1, 700_000))]);
    let script = "
        FOpen from a r
        FOpen to b wx
        ForEach count [0, 1, 1000, 300000, 9223372036854775807, 1]
            FRead piece $(from) $(count)
            Print \"$(len(piece)):$(OK) \"
            FWrite $(to) $(piece)
        End";
    let printed = folder.run_script(script, &[]).ok();
    assert_eq!(printed, "0:TRUE 1:TRUE 1000:TRUE 300000:TRUE 398999:TRUE 0:FALSE ");
    assert_holds(&folder, &[("b", noise(1, 700_000))]);
}

#[test]
fn lines_end_in_any_way_at_any_length() {
    let (mut text, mut expected) = (String::new(), String::new());
    for length in [0, 1, 254, 255, 256, 511, 512, 70_000] {
        for end in ["\n", "\r", "\r\n"] {
            text += &format!("{}{end}", "x".repeat(length));
            expected += &format!("{length} ");
        }
    }
    let folder = folder_with(&[("a", (text + "last").into())]);
    let script = "FOpen f a r\nFReadLine s $(f)\nWhile OK\nPrint \"$(len(s)) \"\nFReadLine s $(f)\nEnd\nPrint [$(s)]";
    assert_eq!(folder.run_script(script, &[]).ok(), expected + "4 []");
}

#[test]
fn seeking_counts_from_the_start_here_or_the_end() {
    let script = "
        FOpen f a r
        FSeek $(f) -3 from=end
        Print $(RESULT)
        FSeek $(f) -2 from=HERE
        Print $(RESULT)
        FSeek $(f) 1
        FRead s $(f) 2
        Print $(s)";
    assert_eq!(folder_with(&[("a", "abcdefghij".into())]).run_script(script, &[]).ok(), "75bc");
}

#[test]
fn info_gives_size_date_and_kind() {
    let folder = folder_with(&[("a", "text\n".into()), ("b", vec![0, 1])]);
    let date = SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000);
    File::open(folder.path("a")).unwrap().set_modified(date).unwrap();
    let printed = folder.run_script("FInfo a a\nFInfo b b\nPrint $(a)$(b['text'])", &[]).ok();
    assert_eq!(printed, r#"{"size":5,"modified":1000000000,"text":true}FALSE"#);
}

#[test]
fn listings_are_ordered_nest_and_expand_only_written_wildcards() {
    let folder = folder_with(
        &["d/b/2", "d/b/1", "d/*/3", "d/a/.hidden", "d/c/4"].map(|name| (name, Vec::new())),
    );
    let script = r#"
        FFirst outer d/*
        While OK
            Block
                FFirst inner "$(outer)/*"
                While OK
                    Print "$(inner) "
                    FNext inner
                End
            End
            FNext outer
        End"#;
    assert_eq!(folder.run_script(script, &[]).ok(), "d/*/3 d/b/1 d/b/2 d/c/4 ");
}

#[test]
fn files_are_moved_and_removed_but_replaced_only_when_asked() {
    let folder = folder_with(&[("a", "A".into()), ("b", "B".into()), ("c", "C".into())]);
    let script = "
        MakeDir d/e
        MakeDir d/e
        Rename a d/e/f
        Try Rename b d/e/f
        Print $(OK)
        Rename c b replace=TRUE
        Unlink b";
    assert_eq!(folder.run_script(script, &[]).ok(), "FALSE");
    assert_eq!(folder.text("d/e/f"), "A");
    assert!(["a", "b", "c"].iter().all(|name| !folder.path(name).exists()));
}

#[test]
fn a_handle_closes_with_its_scope() {
    // If these stayed open, they would exceed the limit on descriptors.
    let folder = folder_with(&[
        ("a", Vec::new()),
        ("t.wpl", "ForEach n 1..300\nFOpen f a r\nEnd\nFRead s $(f) 1".into()),
    ]);
    let mut shell = folder.program("sh");
    shell.args(["-c", "ulimit -n 100; exec wpl run t.wpl"]);
    Process::start(shell).finish().fails(2, "the file is not open");
}

#[test]
fn each_error_is_named() {
    let cases = [
        ("FOpen f missing r", 1, "missing: no such file"),
        ("FOpen f a wx", 1, "a: file exists"),
        ("FOpen f . r", 1, "it is a folder"),
        ("FOpen f '' w", 1, "the path is empty"),
        ("FOpen f a rw", 2, "is not one of the modes"),
        ("FOpen f a r\nFWrite $(f) x", 1, "open only for reading"),
        ("FOpen f a a\nFRead s $(f) 1", 1, "open only for writing"),
        ("FOpen f a r\nFRead s f 1", 2, "is not a file handle"),
        ("FOpen f a r\nFRead s $(f) -1", 2, "-1 is not a count"),
        ("FOpen f a r\nFSeek $(f) -1", 1, "the position is out of range"),
        ("FOpen f a r\nFClose $(f)\nFClose $(f)", 2, "the file is not open"),
        ("FOpen f huge r\nFRead s $(f) 999999999999", 2, "at most 64 MiB"),
        ("FOpen f huge r\nFReadLine s $(f)", 2, "at most 64 MiB"),
        ("FInfo i missing", 1, "missing: no such file"),
        ("FNext p", 2, "FNext needs an FFirst"),
        ("Unlink missing", 1, "missing: no such file"),
        ("MakeDir a/b", 1, "a/b: not a directory"),
        ("Rename missing b", 1, "missing: no such file"),
        ("Rename a huge", 1, "huge: file exists"),
        ("Update bytes=-1", 2, "-1 is not a count"),
    ];
    let folder = Folder::new();
    folder.write("a", "kept");
    File::create(folder.path("huge")).unwrap().set_len(1 << 30).unwrap();
    for (script, status, message) in cases {
        folder.run_script(script, &[]).fails(status, message);
    }
    assert_eq!(folder.text("a"), "kept");
}
