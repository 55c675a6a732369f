//! `Assert`, and `Skip` outside a test.

use crate::support::Folder;

#[test]
fn a_false_assertion_shows_the_values_that_it_compared() {
    let folder = Folder::new();
    for (assertion, message) in [
        ("volts * 2 > 9.8", "assertion failed: `volts * 2 > 9.8` is false: 8.4 > 9.8"),
        ("name eq 'ok' \"bad name\"", "bad name: `name eq 'ok'` is false: \"a\\e\" eq \"ok\""),
        ("volts > 1 and volts < 2 and unset", "is false: 4.2 > 1 and 4.2 < 2"),
        ("volts in 5..6 or not len(name)", "is false: 4.2 in 5..6 or not (len(\"a\\e\"))"),
        ("matches(name, re'^b')", "is false: matches(\"a\\e\", re'^b')"),
        ("[1, 2][1] - 1", "is false: 0"),
    ] {
        let script =
            format!("Set volts 4.2 name \"a\\e\"\nLet volts real(volts)\nAssert {assertion}");
        folder.run_script(script, &[]).fails(1, message);
    }
    folder.run_script("Assert 1 < 2 or unset\nAssert 'b' in 'abc' text", &[]).ok();
}

#[test]
fn words_that_would_be_ignored_are_a_load_error() {
    let folder = Folder::new();
    folder.run_script("Set n 1\nAssert n is 2", &[]).fails(2, "neither part of the condition");
    folder.run_script("Set n 1\nAssert n = 2", &[]).fails(2, "compare numbers with `==`");
}

#[test]
fn a_secret_is_masked_even_where_the_value_is_cut() {
    let folder = Folder::new();
    folder.write("key", "hunter2hunter2");
    folder.write("wpl.toml", "[secrets]\nkey = { file = 'key' }");
    let script = "Assert repeat('.', 392) ~ secret('key') ~ 'tail' eq 'x'";
    let failed = folder.run_script(script, &["--config", "wpl.toml"]).fails(1, "[secret]");
    assert!(!failed.stderr.contains("hunter"));
}

#[test]
fn outside_a_test_skip_is_status_77() {
    Folder::new().run_script("Skip 'no meter'\nFail on", &[]).fails(77, "skipped: no meter");
}
