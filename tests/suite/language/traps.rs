//! Spellings that must give the result that they suggest, or else a warning.

use super::{printed, run};

#[test]
fn try_keeps_the_answer_of_a_test() {
    let script = "HashPassword hash right
        Try CheckPassword $(hash) wrong
        PrintLine \"$(OK) $(RC)\"
        Try CheckPassword $(hash) right
        PrintLine $(OK)
        Try Cmp a b
        PrintLine $(OK)
        FOpen file empty w+
        Try FReadLine line $(file)
        PrintLine $(OK)
        Try Set a 1
        PrintLine $(OK)";
    assert_eq!(printed(script), "FALSE 0|TRUE|FALSE|FALSE|TRUE");
}

#[test]
fn else_if_tests_its_condition() {
    let script =
        "ForEach a 1..3\nIf a == 1\nPrintLine one\nElse If a == 3\nPrintLine three\nEnd\nEnd";
    assert_eq!(printed(script), "one|three");
}

#[test]
fn integers_too_long_for_64_bits_are_compared_exactly() {
    let script = "Set a 89014103211118510720 b 89014103211118510721
        PrintLine $(json([a == b, a < b, max(a, b), sort([b, a])[1]]))";
    assert_eq!(printed(script), r#"[false,true,"89014103211118510721","89014103211118510720"]"#);
}

#[test]
fn a_value_inside_a_class_matches_only_its_own_characters() {
    let script = "Set c ab\nPrint $(find_all('?:(b)a', re\"[$(c)]\"))";
    assert_eq!(printed(script), r#"["b","a"]"#);
}

#[test]
fn a_trap_keeps_its_meaning_and_names_the_spelling_that_was_meant() {
    for (script, output, advice) in [
        ("Set x 1\nSubJump a\nPrint $(RESULT)\nExit\na: Return x + 1", "x", "$(x + 1)"),
        ("SubJump a 7\nExit\na: Print $(1 ?? 2)", "1", "$($(1) ?? ...)"),
        ("ForEach i 1..2\nSubJump a\nPrint $(i)\nEnd\nExit\na: Set i 9\nReturn", "99", "`Local i`"),
        ("Exit\nXprSetup zmodme", "", "this line will fail"),
    ] {
        let finished = run(script);
        assert!(finished.stderr.contains(advice), "{finished:?}");
        assert_eq!(finished.ok(), output);
    }
}

#[test]
fn a_value_that_is_edited_in_place_leaves_its_copies_alone() {
    let script = "Set s a
        Let list [1, 2, 3]
        Let map {a: [1], b: 2}
        SetGlobal g $([1])
        Let copies [s, list, map, global('g')]
        Set s \"$(s)b$(s)\"
        Let list slice(list, 2)
        Let map['a'] map['a'] ~ [2]
        Let map without(map, 'b')
        SetGlobal g $(global('g') ~ [2])
        PrintLine $(json(copies))
        PrintLine $(json([s, list, map, global('g')]))";
    assert_eq!(
        printed(script),
        r#"["a",[1,2,3],{"a":[1],"b":2},[1]]|["aba",[2,3],{"a":[1,2]},[1,2]]"#
    );
}

#[test]
fn local_keeps_the_callers_built_in_variables() {
    let script =
        "Try Fail mine\nSubJump a\nPrint \"$(OK) $(ERROR)\"\nExit\na: Local OK ERROR\nTry Set b 1";
    assert_eq!(printed(script), "FALSE mine");
}

#[test]
fn patterns_count_against_the_limits() {
    run("Let big repeat('x', 20 * 1024 * 1024)\nSet a re\"$(big)\"")
        .fails(2, "longer than 256 KiB");
    run("again: AbortOn $(repeat('y', 50000000))\nJump again").fails(2, "256 MiB");
}

#[test]
fn a_routine_that_defers_itself_twice_ends() {
    assert_eq!(run("a: Defer SubJump a\nDefer SubJump a").status, 2);
}

#[test]
fn an_expression_calls_each_file_function_once() {
    let script = "Let paths [tempfile(), exists('absent'), tempfile()]
        Print $(json([paths[1] ne paths[3], paths[2], exists(paths[1]), exists(paths[3])]))";
    assert_eq!(printed(script), "[true,false,true,true]");
}
