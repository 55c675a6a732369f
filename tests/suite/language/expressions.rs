//! Values, operators and variables.

use super::{printed, run};
use crate::support::Folder;

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    let script: String =
        cases.iter().map(|(expr, _)| format!("Let value {expr}\nPrintLine $(value)\n")).collect();
    let output = run(script).ok();
    assert_eq!(cases.iter().map(|case| case.0).zip(output.lines()).collect::<Vec<_>>(), cases);
}

#[test]
fn operators_bind_in_the_documented_order() {
    check(&[
        ("1 + 2 * 3", "7"),
        ("(1 + 2) * 3", "9"),
        ("-2 ** 2", "-4"),
        ("2 ** 3 ** 2", "512"),
        ("10 - 3 - 2", "5"),
        ("1 << 2 + 1", "8"),
        ("1 | 6 ^ 3 & 2", "5"),
        ("'n' ~ 1 + 2", "n3"),
        ("1..2 + 1", "[1,2,3]"),
        ("2 in 1..3", "TRUE"),
        ("not 1 == 2 and 0 or 5 > 4", "TRUE"),
        ("2 * missing ?? 4", "8"),
    ]);
}

#[test]
fn division_is_exact_or_rounds_down() {
    check(&[
        ("7 / 2", "3.5"),
        ("6 / 2", "3"),
        ("-7 // 2", "-4"),
        ("-7 % 3", "2"),
        ("7 % -3", "-2"),
        ("7.5 // 2", "3"),
    ]);
}

#[test]
fn text_that_looks_like_a_number_is_one_in_arithmetic() {
    check(&[
        ("' 42' + 0", "42"),
        ("'0x1F' + 1", "32"),
        ("'+1.25E-03' * 1000", "1.25"),
        ("'1.0' eq 1", "FALSE"),
    ]);
}

#[test]
fn few_things_are_false() {
    let falsehoods = ["FALSE", "0", "0.0", "''", "'false'", "'0'", "[]", "{}"]
        .map(|value| format!("not {value}"));
    check(&falsehoods.iter().map(|expr| (expr.as_str(), "TRUE")).collect::<Vec<_>>());
    check(&[
        ("not 'no'", "FALSE"),
        ("not [0]", "FALSE"),
        ("0 and 1 / 0", "FALSE"),
        ("1 or 1 / 0", "TRUE"),
    ]);
}

#[test]
fn lists_count_from_one_and_maps_keep_their_order() {
    check(&[
        ("['a', 'b'][1]", "a"),
        ("['a', 'b'][-1]", "b"),
        ("['a'][2] ?? 'none'", "none"),
        ("[1] ~ [2]", "[1,2]"),
        ("{z: 1, a: 2} ~ {z: 3}", r#"{"z":3,"a":2}"#),
        ("'k' in {k: 0}", "TRUE"),
        ("'ell' in 'hello'", "TRUE"),
    ]);
}

#[test]
fn arithmetic_that_has_no_answer_fails() {
    for (expr, message) in [
        ("9223372036854775807 + 1", "too large"),
        ("-9223372036854775807 - 2", "too large"),
        ("2 ** 64", "too large"),
        ("1e308 * 10", "too large"),
        ("1 / 0", "division by zero"),
        ("1 % 0", "division by zero"),
        ("1 << 64", "shift count"),
        ("'abc' + 1", "\"abc\" is not a number"),
        ("[1][0]", "items count from 1"),
        ("$(1)", "there is no argument 1"),
    ] {
        run(format!("Let x {expr}")).fails(2, message);
    }
    run("Set count 1\nPrint $(cuont)")
        .fails(2, "the variable \"cuont\" is not set (did you mean `count`?)");
}

#[test]
fn one_substitution_alone_keeps_its_type() {
    assert_eq!(
        printed("Let l [1, 2]\nSet same $(l) text x$(l)\nPrintLine $([len(same), len(text)])"),
        "[2,6]"
    );
}

#[test]
fn changing_a_copy_leaves_the_original() {
    let script = "Append a 1\nSet b $(a)\nAppend b 2\nLet b[1] 9\nLet m['x']['y'] b\nLet t 'a'\nSet u $(t)\n\
                  Let t t ~ t ~ 'b'\nPrintLine $([a, m, t, u])";
    assert_eq!(printed(script), r#"[[1],{"x":{"y":[9,2]}},"aab","a"]"#);
}

#[test]
fn set_substitutes_before_it_assigns_and_unset_drops() {
    assert_eq!(printed("Set a 1 b 2\nSet a $(b) b $(a)\nUnset a\nPrintLine $(a ?? '-')$(b)"), "-1");
}

#[test]
fn a_temporary_file_goes_with_its_scope() {
    let script =
        "Block\n Let path tempfile()\n PrintLine $(exists(path))\nEnd\nPrintLine $(exists(path))";
    assert_eq!(printed(script), "TRUE|FALSE");
}

#[test]
fn the_environment_is_read_with_a_default() {
    let folder = Folder::new();
    let output = folder
        .run_script("Print $([env('WPL_LOCK_DIR'), env('WPL_NO_SUCH') ?? 'none'])", &[])
        .json();
    assert_eq!(output, serde_json::json!([folder.root(), "none"]));
}
