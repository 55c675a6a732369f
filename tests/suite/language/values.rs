//! A value that is changed in place is still a copy, and still counts against the memory limit.

use super::printed;
use crate::support::{Daemon, Folder};

#[test]
fn changing_a_value_leaves_its_copies_alone() {
    for (start, change, changed) in [
        ("'short'", "Let a a ~ '!'", "short!"),
        ("'longer than a word'", "Let a a ~ '!'", "longer than a word!"),
        ("'longer than a word'", "Let a a ~ a", "longer than a wordlonger than a word"),
        ("[1, 2]", "Let a[2] 3", "[1,3]"),
        ("[1, 2]", "Let a[1] a", "[[1,2],2]"),
        ("[1, 2]", "Append a $(a)", "[1,2,[1,2]]"),
        ("{'k': [1]}", "Let a['k'][1] 2", r#"{"k":[2]}"#),
    ] {
        let script = format!(
            "Let a {start}\nLet b a\nSubJump change $(a)\nPrintLine $(a)\n\
             PrintLine $(b eq {start} and RESULT eq {start})\nReturn\n\
             change: {change}\nReturn $(1)"
        );
        assert_eq!(printed(&script), format!("{changed}|TRUE"), "{change}");
    }
}

#[test]
fn a_statement_reads_all_of_its_parameters_before_it_assigns() {
    assert_eq!(printed("Set a 1 b 2\nSet a $(b) b $(a)\nPrintLine $(a)$(b)"), "21");
    assert_eq!(printed("Let a 1\nLet a [a + 1, a, a + 1 > 1 and a]\nPrintLine $(a)"), "[2,1,true]");
    assert_eq!(printed("Let a 5\nTry Let a (a + 1) // 0\nPrintLine $(a)"), "5");
}

#[test]
fn a_callers_arguments_outlast_its_calls_and_their_errors() {
    let script = "SubJump outer a b c\nReturn\n\
                  outer: SubJump shifting $(3) $(2)\nPrintLine $(1)$(RESULT)\n\
                  Try SubJump shifting $(1) $(1 // 0)\nTry SubJump shifting\nPrintLine $(ARGS)\n\
                  Shift\nSubJump shifting x y\nPrintLine $(1)$(2)$($(3) ?? '-')\nReturn\n\
                  shifting: Shift\nReturn $(1)";
    assert_eq!(printed(script), r#"ab|["a","b","c"]|bc-"#);
}

#[test]
fn growth_in_small_steps_meets_max_memory_and_is_given_back() {
    let folder = Folder::new();
    folder.write(
        "a.wpl",
        "ForEach label ['text', 'list', 'map', 'text']\n\
             Try SubJumpTo $(label)\nPrintLine \"$(n > 500 and n < 100000) $(ERROR)\"\nEnd\nReturn\n\
         text: Local x\nSet x ''\nForEach n 1..1000000\nLet x x ~ 'ab'\nEnd\nReturn\n\
         list: Local x\nForEach n 1..1000000\nAppend x $(n)\nEnd\nReturn\n\
         map: Local x\nForEach n 1..1000000\nLet x[n] n\nEnd",
    );
    let config = "[slaves.A]\nstart = 'a!'\nmax_memory = 100000\nautostart = false";
    let printed = Daemon::start(&folder, config).wpl(&["launch", "A", "--wait"]).ok();
    let line = "TRUE a slave's values may hold at most 100000 bytes in all (`max_memory`)\n";
    assert_eq!(printed, line.repeat(4));
}
