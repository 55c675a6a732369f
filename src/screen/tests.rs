use super::*;

fn drawn(format: ScreenFormat, output: &[u8]) -> Screen {
    let mut screen = Screen::new(format);
    tokens(output).for_each(|token| screen.draw(token));
    screen
}

#[test]
fn a_menu_is_read_in_rows_and_its_selection_by_reverse_video() {
    let menu = b"old\x1b[2J\x1b[4;3Htwo\x1b[3;3H\x1b[7m one \x1b[0m\x1b[1;1HMenu";
    let screen = drawn(ScreenFormat::default(), menu);
    assert_eq!(screen.text(ScreenPart::All), "Menu\n\n   one\n  two");
    assert_eq!(screen.clone().text(ScreenPart::Highlighted), "one");
    let uefi = drawn(ScreenFormat::default(), b"\x1b[0;37;40m one\r\n\x1b[0;30;47m*two");
    assert_eq!(uefi.text(ScreenPart::Highlighted), "*two");
}

#[test]
fn pc_art_has_its_characters_and_the_sequences_of_ansi_sys() {
    let pc = ScreenFormat { charset: Charset::Cp437, ..ScreenFormat::default() };
    let art = b"junk\r\n\x1b[2J\xc9\x1b[s\x1b[2;1H\xdb\xb2\x1b[u\xcd\xbb";
    assert_eq!(drawn(pc, art).text(ScreenPart::All), "╔═╗\n█▓");
    let mixed = [b"\xc9 ", "café".as_bytes()].concat();
    assert_eq!(drawn(ScreenFormat::default(), &mixed).text(ScreenPart::All), "╔ café");
}

#[test]
fn a_broken_sequence_hides_nothing_that_follows_it() {
    let noisy = b"\x1b]noise\r\nlogin\x1b[12\r\nnext";
    assert_eq!(drawn(ScreenFormat::default(), noisy).text(ScreenPart::All), "\nlogin\nnext");
}

#[test]
fn a_character_is_never_split_between_tokens() {
    let text = format!("x{}", "é".repeat(300));
    assert_eq!(rendered(text.as_bytes(), usize::MAX), text);
    assert_eq!(Token::first_so_far(b"a\xc3"), Some(Token::Text(b"a")));
    assert_eq!(Token::first_so_far(b"\x1b[1"), None);
}

#[test]
fn line_editing_is_applied_to_scrolling_output() {
    let cases: [(&[u8], &str); 5] = [
        (b" --More-- \x08\x08\x08\x08\x08\x08\x08\x08\x08\x08          \rup\r\n", "up\n"),
        (b"\x1b[1;32muart:~$ \x1b[m\x1b[8D\x1b[Jlog\r\n", "log\n"),
        (b"sw> show\r\x1b[Ksw> show ntp\r\na\tb", "sw> show ntp\na\tb"),
        (b"10%\r100%\nab\x1b[3Cc\x1b[1Gx", "100%\nxb   c"),
        (b"end\x1b[", "end"),
    ];
    for (output, expected) in cases {
        assert_eq!(rendered(output, usize::MAX), expected);
    }
    assert!(rendered(&b"\x1b[999Cx".repeat(10_000), 1000).len() < 2000);
}
