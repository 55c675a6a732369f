//! Lines, labels, parameters and encodings.

use super::{printed, run};
use crate::support::Folder;

#[test]
fn comments_start_where_a_command_would_or_at_a_word_with_a_semicolon() {
    let script =
        "; one\n  # two\nhere: # three\nPrintLine a;b ;four\nPrintLine #five\nPrintLine \";six\"";
    assert_eq!(printed(script), "a;b|#five|;six");
}

#[test]
fn a_label_names_the_next_command_and_at_the_end_the_closing_return() {
    assert_eq!(
        printed("Jump on\nPrintLine no\non:\n\n; gap\nSubJump last\nPrintLine yes\nlast:"),
        "yes"
    );
}

#[test]
fn the_first_of_two_labels_is_dropped_with_a_warning() {
    let finished = run("one:\ntwo: PrintLine hello");
    assert!(
        finished.stderr.contains("warning: the label \"one\" is dropped"),
        "{}",
        finished.stderr
    );
    assert_eq!(finished.ok(), "hello\n");
    run("Jump one\none:\ntwo: Return").fails(2, "of two labels with no command between them");
}

#[test]
fn a_dropped_label_gives_its_reason_to_other_scripts_too() {
    let folder = Folder::new();
    folder.write("lib.wpl", "one:\ntwo: Return");
    folder.run_script("SubJump lib!one", &[]).fails(2, "only the second, `two`, is kept");
}

#[test]
fn extra_parameters_are_a_warning_but_on_the_line_an_error() {
    let finished = run("PrintLine one two");
    assert!(finished.stderr.contains("warning: PrintLine ignores these extra parameters"));
    assert_eq!(finished.ok(), "one\n");
    run("SendLine reboot later").fails(2, "SendLine has extra parameters, which would not be sent");
    assert!(run("Block\nEnd of it").stderr.contains("write End; a comment starts with `;`"));
}

#[test]
fn too_few_parameters_are_a_load_error() {
    assert_eq!(run("PrintLine ran\nCmp a").fails(2, "Cmp lacks its `b` parameter").stdout, "");
    run("Set a 1 b").fails(2, "Set lacks its `value` parameter");
}

#[test]
fn names_ignore_case() {
    assert_eq!(
        printed("sEt Name.First x\nSUBJUMP TEST!Show\nexit\nshow: printline $(name.FIRST)"),
        "x"
    );
}

#[test]
fn each_kind_of_parameter_has_its_own_rules() {
    let script = r#"Set n 2
PrintLine a\x41$(n)
PrintLine "two words \"\\\101\$(n)$(n)"
PrintLine '$(n)\n'
Print <<END
n is $(n)
END
Print <<'END'
n is $(n)
END
"#;
    assert_eq!(printed(script), r#"aA2|two words "\A$(n)2|$(n)\n|n is 2|n is $(n)"#);
    assert_eq!(run(r#"Print "\n\r\t\e\000\377\xfe""#).bytes, b"\n\r\t\x1b\0\xff\xfe");
    run(r#"Print "\q""#).fails(2, "test.wpl:1:8");
}

#[test]
fn a_value_is_never_read_as_script() {
    let folder = Folder::new();
    let hostile = "$(1 / 0) \"; fault=TIMEOUT \\n";
    let script = "Set copy $(1)\nPrintLine $(copy)\nTry Fail $(2)\nPrintLine \"$(FAULT) $(ERROR)\"";
    assert_eq!(
        folder.run_script(script, &[hostile, "fault=LOST"]).ok(),
        format!("{hostile}\nFAILED fault=LOST\n")
    );
}

#[test]
fn a_substitution_in_a_regular_expression_is_literal() {
    assert_eq!(
        printed("Set dot .\nSet r re\"^a$(dot)\\d$\"\nPrintLine $([r in 'a.1', r in 'ab1'])"),
        "[true,false]"
    );
}

#[test]
fn scripts_load_however_they_were_saved() {
    let clean = "; é\nPrint <<END\none\nEND\nPrintLine \"two\"\n";
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{clean}").encode_utf16().flat_map(unit).collect()
    };
    let variants: [Vec<u8>; 7] = [
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        format!("\u{feff}{clean}").into(),
        format!("{clean}\x1a").into(),
        clean.trim_end().into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ];
    for saved in variants {
        assert_eq!(run(&saved).ok(), "one\ntwo\n", "{}", saved.escape_ascii());
    }
    assert_eq!(run(b"Print \"\xc9\xcd\xbb caf\xe9\"").bytes, b"\xc9\xcd\xbb caf\xe9");
}

#[test]
fn curly_quotes_and_no_break_spaces_are_named() {
    run("PrintLine \u{201c}hello\u{201d}").fails(2, "curly quote");
    run("PrintLine\u{a0}hello").fails(2, "no-break space");
}

#[test]
fn a_script_starts_at_startup_or_else_at_the_top() {
    let folder = Folder::new();
    folder.write("plain.wpl", "Return top");
    folder.write("Mixed.wpl", "Return top\nstartup: Return started\nother: PrintLine other");
    let script = "SubJump plain!\nPrintLine $(RESULT)\nSubJump mixed!\nPrintLine $(RESULT)";
    assert_eq!(folder.run_script(script, &[]).ok(), "top\nstarted\n");
    assert_eq!(folder.wpl(&["run", "Mixed.wpl!other"]).ok(), "other\n");
}

#[test]
fn another_script_is_found_beside_the_one_that_names_it_on_first_use() {
    let folder = Folder::new();
    folder.write(
        "sub/main.wpl",
        "If FALSE\n SubJump missing!x\nEnd\nSubJump lib!hello\nSubJump missing!x",
    );
    folder.write("sub/lib.wpl", "hello: PrintLine beside");
    let finished = folder.wpl(&["run", "sub/main.wpl"]).fails(2, "there is no script \"missing\"");
    assert_eq!(finished.stdout, "beside\n");
}
