//! The `Rexx` command, on real Regina.

use crate::docs::blocks;
use crate::support::{Daemon, Device, Finished, Folder, ROOT, noise};

/// Runs `script`, with `program` in `test.rexx`.
pub fn run(script: &str, program: &str) -> Finished {
    let folder = Folder::new();
    folder.write("test.rexx", program);
    folder.run_script(script, &[])
}

#[test]
#[ignore = "needs Regina"]
fn a_program_dials_reads_a_variable_and_starts_a_transfer() {
    let (folder, contents) = (Folder::new(), noise(7, 20_000));
    folder.write("news.bin", &contents);
    folder.write(
        "board.wpl",
        "ModemInit\nWaitRing\nAnswer\nSendLine 'Welcome to Night Shift'\nXprSetup zmodem\n\
         XprSend news.bin\nSleep forever",
    );
    folder.write("caller.wpl", "Rexx $(1) 200 'in box'\nReturn $(RESULT)");
    let config = "[scripts]\ncaller = 'caller.wpl'\n\
        [ports.near]\ndevice = 'sim:100'\n[ports.far]\ndevice = 'sim:200'\n\
        [slaves.BOARD]\nstart = 'board!'\nport = 'far'";
    let daemon = Daemon::start(&folder, config);
    daemon.await_command("BOARD", "WaitRing");
    let program = format!("{ROOT}/examples/fetch.rexx");
    let outcome = daemon
        .wpl(&["launch", "C", "caller!", &program, "--port", "near", "--wait", "--json"])
        .json();
    assert_eq!(
        outcome["output"],
        "connected at 115200\nthis is Night Shift\nnews.bin: 20000 bytes\n"
    );
    assert_eq!(outcome["result"], "1 fetched");
    assert!(folder.read("in box/news.bin") == contents);
}

#[test]
#[ignore = "needs Regina"]
fn arguments_go_in_and_the_result_and_all_output_come_back_in_order() {
    let program = "
        say arg() arg(1)'|'c2x(arg(2))
        'PrintLine \"by command\"'
        call lineout , 'by stream'
        address system 'echo by child'
        say 'last'
        return 'the' 'end'";
    let printed = run("Rexx test.rexx 'a b' \"\\xff\\x00\"\nPrint $(RESULT)", program).ok();
    assert_eq!(printed, "2 a b|FF00\nby command\nby stream\nby child\nlast\nthe end");
}

#[test]
#[ignore = "needs Regina"]
fn a_failure_sets_rc_and_raises_error() {
    let program = "
        call on error
        'Fail busy fault=NOCONNECT'
        'Sned x'
        'SubJump double 21'
        say rc result '<'wpl_error'>'
        exit
        error: say rc wpl_fault condition('D') (pos('busy', wpl_error) + pos('Send', wpl_error) > 0); return";
    let finished = run("Rexx test.rexx\nExit\ndouble: Return $($(1) * 2)", program);
    assert!(finished.stderr.contains("+++ RC=7 NOCONNECT: busy"), "{}", finished.stderr);
    assert_eq!(
        finished.ok(),
        "7 NOCONNECT Fail busy fault=NOCONNECT 1\n2 SCRIPT Sned x 1\n0 42 <>\n"
    );
}

#[test]
#[ignore = "needs Regina"]
fn address_reaches_another_slave() {
    let script =
        "Launch other idle\nRexx test.rexx\nStop other\nExit\nidle: Set own 5\nSleep forever";
    let program = "
        address other 'Sleep 0'
        address other 'PrintLine \"$(SLAVE) $(own)\"'
        'PrintLine $(SLAVE)'
        address nobody 'Sleep 0'
        say rc wpl_error
        say WplSlave('other') WplGet('own')";
    assert_eq!(
        run(script, program).ok(),
        "other 5\ntest\n1 no slave called \"NOBODY\" is running\ntest 5\n"
    );
}

#[test]
#[ignore = "needs Regina"]
fn variables_are_fetched_set_dropped_and_listed() {
    let script = r#"
        Set raw "\xff\x00" gone 1
        Let flag 1 < 2
        Rexx test.rexx
        Print "$(hex(made)) $(len(long)) $(gone ?? 'dropped')"
    "#;
    let program = "
        say c2x(WplGet('raw')) WplGet('flag') WplGet('missing', 'default')
        call WplSet 'made', '00fe'x
        call WplSet 'long', copies('x', 100000)
        WplDrop('gone')
        say length(WplGet('long')) sign(wordpos('made', WplVars()))
        say wordpos('gone', WplVars())";
    assert_eq!(run(script, program).ok(), "FF00 1 default\n100000 1\n0\n00fe 100000 dropped");
}

#[test]
#[ignore = "needs Regina"]
fn lists_and_maps_are_stems() {
    let script = "
        Let rows [{name: 'a', 'Two words': [1, 2]}, 'plain']
        Rexx test.rexx
        Print \"$(rows) $(list) $(map)\"";
    let program = "
        r.9 = 'stale'
        say WplGetStem('rows', 'r.') r.0 r.1.name r.2 r.9
        key = translate(r.1.!keys.2); say r.1.!keys.2 r.1.key.0 r.1.key.2
        r.1.name = 'changed'
        call store
        exit
        store: procedure expose r.
            call WplSetStem 'rows', 'r.'
            l.0 = 2; l.1 = 'x'; l.2 = ''; call WplSetStem 'list', 'l'
            k = 'low key'; m.k = 1; m.up = 2; call WplSetStem 'map', 'm.'
            return";
    assert_eq!(
        run(script, program).ok(),
        "2 2 a plain R.9\nTwo words 2 2\n\
         [{\"name\":\"changed\",\"Two words\":[\"1\",\"2\"]},\"plain\"] [\"x\",\"\"] {\"UP\":\"2\",\"low key\":\"1\"}"
    );
}

#[test]
#[ignore = "needs Regina"]
fn verbatim_parameters_and_quoted_text_are_never_parsed() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write(
        "test.rexx",
        "all = xrange('00'x, 'ff'x) '$(SLAVE) \"a\" ;b'
         say WplCall('Send', all) rc
         'Send' WplQuote(all)
         say WplCall('Fail', 'fault=LOST') wpl_error
         say WplCall('Fail', 'text', , 'fault', 'LOST') wpl_fault",
    );
    let mut process = folder.spawn_script("Rexx test.rexx", &["--port", &device.path]);
    let all: Vec<u8> = (0..=255).chain(*b" $(SLAVE) \"a\" ;b").collect();
    assert_eq!(device.expect(all.repeat(2)).len(), 2 * all.len());
    assert_eq!(process.finish().ok(), "0 0\n1 fault=LOST\n5 LOST\n");
}

#[test]
#[ignore = "needs Regina"]
fn the_slaves_mailbox_is_the_external_stack() {
    let script =
        "Post test first\nRexx test.rexx\nPull a 0\nPull b 0\nPrint \"$(a) $(b) $(queued())\"";
    let program = "
        call WplQueue 'back'; call WplPush 'front'
        say WplQueued() WplPeek() WplPull() WplQueued()
        queue 'own'
        parse pull a; parse pull b; parse pull c; parse pull d
        say a b c '<'d'>' WplPull('none') WplPeek('none')
        call WplQueue 'left'; call WplQueue 'behind'";
    assert_eq!(
        run(script, program).ok(),
        "3 front front 2\nown first back <> none none\nleft behind 0"
    );
}

#[test]
#[ignore = "needs Regina"]
fn what_is_left_on_the_programs_own_stack_goes_to_the_slave() {
    let script = "Post test old\nRexx test.rexx\nWhile queued() > 0\nPull it\nPrint <$(it)>\nEnd";
    let program = "queue 'a'; queue ''; push 'first'; call WplSlave 'another'";
    assert_eq!(run(script, program).ok(), "<first><a><><old>");
    let overflowing = run("Rexx test.rexx", "do 10001; queue 'x'; end");
    overflowing.fails(1, "the REXX program's stack: test: its mailbox is full");
}

#[test]
#[ignore = "needs Regina"]
fn tracing_goes_to_the_log() {
    let finished = run("Rexx test.rexx", "trace results\nx = 6 * 7\nsay x");
    assert!(finished.stderr.contains("test.rexx:      2 *-* x = 6 * 7"), "{}", finished.stderr);
    assert_eq!(finished.ok(), "42\n");
}

#[test]
#[ignore = "needs Regina"]
fn the_programs_in_the_documents_run() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/guides/rexx.md")).unwrap();
    let (programs, outputs) = (blocks(&page, "rexx"), blocks(&page, "output"));
    assert!(!programs.is_empty() && programs.len() == outputs.len());
    for (program, output) in programs.into_iter().zip(outputs) {
        assert_eq!(run("Rexx test.rexx", program).ok(), output);
    }
}
