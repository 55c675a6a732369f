//! The errors and warnings that loading a script reports.

use crate::support::Folder;

#[test]
fn every_error_is_shown_with_its_place_an_underline_and_the_nearest_name() {
    let folder = Folder::new();
    folder.write("bad.wpl", "start:\n    Prnt hello\n    Jump strat\n    Sleep soon\n");
    let expected = r#"error: there is no command "Prnt"
 --> bad.wpl:2:5
  |
2 |     Prnt hello
  |     ^^^^
  |
  = help: did you mean `Print`?

error: there is no label "strat"
 --> bad.wpl:3:10
  |
3 |     Jump strat
  |          ^^^^^
  |
  = help: did you mean `start`?

error: "soon" is not a time: write seconds (5, 0.25), a unit (250ms, 30s, 2m, 1h) or forever
 --> bad.wpl:4:11
  |
4 |     Sleep soon
  |           ^^^^
"#;
    for action in ["check", "run"] {
        assert_eq!(folder.wpl(&[action, "bad.wpl"]).fails(2, "").stderr, expected);
    }
}

#[test]
fn each_kind_of_error_is_caught_at_load() {
    let folder = Folder::new();
    for (script, message) in [
        ("Set RESULT 1", "is a built-in variable"),
        ("Let wpl.later 1", "is a built-in variable"),
        ("Unset xprsetup", "is a built-in variable"),
        ("If a == 'text'\nEnd", "`eq`"),
        ("If 1", "this block has no End"),
        ("End", "this End has no block to end"),
        ("Else", "does not follow an If"),
        ("Break", "not inside a While or a ForEach"),
        ("Jump in\nBlock\nin: Return\nEnd", "a jump into a block"),
        ("Try If 1", "must be on a line of its own"),
        ("Defer Return", "cannot be deferred"),
        ("a: Return\na: Return", "is defined twice"),
        ("Let x uper('a')", "did you mean `upper`?"),
        ("Let x len()", "len"),
        ("Let x (1 +", "test.wpl:1:"),
        ("Print \"open", "test.wpl:1:7"),
        ("Print <<END\nnever closed", "END"),
        ("Set r re'('", "test.wpl:1:7"),
        ("Fail x falt=LOST", "did you mean `fault`?"),
        ("Fail x fault=NONE", "is not one of FAILED"),
        ("Log loud x", "is not one of error"),
        ("Exit 256", "a status from 0 to 255"),
        ("Retry 0\nEnd", "a count of 1 or more"),
        ("FOpen file x rw", "one of the modes"),
        ("SRead bytes -1 5", "is not a count"),
        ("SetSerial baud=0", "is not a rate"),
        ("SetSerial format=9Q1", "9Q1"),
        ("SetSerial filter=colour", "colour"),
        ("SetSerial pace=forever", "a finite pause"),
        ("WaitRing rings=0", "a count of rings"),
        ("Launch A a!b stack=0", "a call depth"),
        ("Gets name 5 max=-1", "characters"),
        ("QueueAdd bob x priority=soon", "soon"),
    ] {
        folder.write("test.wpl", script);
        folder.wpl(&["check", "test.wpl"]).fails(2, message);
    }
}

#[test]
fn only_the_first_hundred_errors_are_shown() {
    let folder = Folder::new();
    folder.write("bad.wpl", "Nonsense\n".repeat(500));
    let finished =
        folder.wpl(&["check", "bad.wpl"]).fails(2, "only the first 100 errors are shown");
    assert_eq!(finished.stderr.matches("error: ").count(), 100);
}

#[test]
fn warnings_fail_only_a_strict_check() {
    let folder = Folder::new();
    folder.write("odd.wpl", "Print a b");
    assert!(folder.wpl(&["check", "odd.wpl"]).fails(0, "warning").stdout.is_empty());
    folder.wpl(&["check", "--strict", "odd.wpl"]).fails(2, "warning");
    let report = folder.wpl(&["check", "--json", "odd.wpl"]).json();
    assert_eq!(
        (&report["problems"][0]["line"], &report["problems"][0]["column"]),
        (&1.into(), &9.into())
    );
}

#[test]
fn a_check_follows_targets_into_other_scripts() {
    let folder = Folder::new();
    folder.write("main.wpl", "SubJump lib!helo\nSubJump absent!x");
    folder.write("lib.wpl", "hello: Return");
    let finished = folder
        .wpl(&["check", "main.wpl"])
        .fails(2, "the script lib has no label \"helo\" (did you mean `hello`?)");
    assert!(
        finished.stderr.contains("warning: the script \"absent\" is not loaded"),
        "{}",
        finished.stderr
    );
}

#[test]
fn a_check_of_a_configuration_places_what_only_the_scripts_can_show() {
    let folder = Folder::new();
    folder.write("a.wpl", "answer: Return");
    let config = "[scripts]\na = 'a.wpl'\nb = 'gone.wpl'\n[slaves.X]\nstart = 'a!anwser'\ndeny = ['Lanch']\nvars = { RC = 1 }";
    folder.write("wpl.toml", config);
    for action in ["check", "daemon"] {
        let finished = folder.wpl(&[action, "--config", "wpl.toml"]).fails(2, "");
        for part in [
            "wpl.toml:3:5",
            "wpl.toml:5:9",
            "`answer`",
            "wpl.toml:6:9",
            "`Launch`",
            "wpl.toml:7:10",
        ] {
            assert!(finished.stderr.contains(part), "no {part} in {}", finished.stderr);
        }
    }
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    Folder::new().wpl(&["run", "absent.wpl"]).fails(2, "absent.wpl: No such file");
    Folder::new().wpl(&["check", "."]).fails(2, "Is a directory");
}

#[test]
fn doc_explains_one_command_or_function() {
    let folder = Folder::new();
    assert!(
        folder.wpl(&["doc", "retry"]).ok().starts_with("Retry COUNT [PAUSE]\n\n    Runs the lines")
    );
    assert!(folder.wpl(&["doc", "substr"]).ok().starts_with("substr("));
    folder.wpl(&["doc", "Retyr"]).fails(2, "did you mean `Retry`?");
    assert!(folder.wpl(&["completions", "bash"]).ok().contains("--port-wait"));
}
