//! The page in a real browser.

use serde_json::json;

use super::browser::Browser;
use super::{await_open, board, link, site, start};
use crate::support::{Daemon, Device, Folder, Peer, UBoot, noise, until};

fn in_terminal(text: &str) -> String {
    format!(".terminal >> text={text}")
}

/// Returns a daemon whose port `board` is open, and the device at its far end.
fn with_board(settings: &str) -> (Daemon, Device) {
    let device = Device::new();
    let daemon = start(&Folder::new(), &(board(&device.path) + settings));
    await_open(&daemon);
    (daemon, device)
}

#[test]
#[ignore = "needs Chromium and U-Boot"]
fn a_user_logs_in_and_runs_a_command_in_real_u_boot_without_a_mouse() {
    let mut uboot = UBoot::new();
    let daemon = start(&Folder::new(), &board(uboot.port()));
    await_open(&daemon);
    uboot.power_on();
    until("the prompt", || daemon.text("state/transcripts/board.log").contains("\"=> \""));

    let mut browser = Browser::log_in(&site(&daemon), "type");
    let tab_to = |browser: &mut Browser, selector: &str| {
        browser.see(selector);
        until(selector, || {
            browser.key("Tab");
            browser.count(&format!("{selector}:focus")) == 1
        });
        browser.key("Enter");
    };
    tab_to(&mut browser, "a[href='#/ports/board']");
    // It booted before the page was opened.
    browser.see(&in_terminal("Hit any key to stop autoboot"));
    tab_to(&mut browser, ".terminal");
    browser.keys("setexpr n 6 * 7x");
    browser.key("Backspace");
    browser.keys("; echo \"n is ${n}\"\n");
    browser.see(&in_terminal("n is 2a"));
    // U-Boot's own history, which needs the cursor keys.
    browser.keys("echo first\n");
    browser.see(&in_terminal("/^first$/"));
    browser.key("ArrowUp");
    browser.keys(" again\n");
    browser.see(&in_terminal("/^first again$/"));
    browser.key("Control+]");
    tab_to(&mut browser, "select");
}

#[test]
#[ignore = "needs Chromium and lrzsz"]
fn a_transfer_is_watched_until_it_finishes() {
    let folder = Folder::new();
    folder.write("firmware.bin", noise(1, 300_000));
    folder.write("send.wpl", "XprSetup zmodem\nXprSend firmware.bin");
    // The receiver gets the rest of the file only once the test has seen the transfer running.
    let held = "dd bs=1 count=100000 2>/dev/null; until [ -e ../go ]; do sleep 0.1; done; cat";
    let receiver = Peer::start(&folder, &format!("mkdir got; cd got; ({held}) | rz -q"));
    let slave =
        "[slaves.FLASH]\nstart = 'send!'\nport = 'board'\nautostart = false\nrestart = 'never'";
    let daemon = start(&folder, &format!("[ports.board]\ndevice = '{}'\n{slave}", receiver.path));

    let mut browser = Browser::open(&link(&daemon));
    browser.click("[aria-label='Launch FLASH']");
    browser.see("text=Sending firmware.bin by zmodem");
    browser.see("progress[max='300000']:not([value='0'])");
    folder.write("go", "");
    browser.see(".transfers li:has-text('Sent firmware.bin by zmodem') .badge.good");
    browser.await_gone("progress");
    assert_eq!(folder.read("got/firmware.bin"), noise(1, 300_000));
    assert!(!browser.evaluate("location.href").to_string().contains("login"));
}

#[test]
#[ignore = "needs Chromium"]
fn a_watcher_is_refused_typing_and_has_no_buttons() {
    let (daemon, mut device) = with_board("");
    let mut browser = Browser::log_in(&format!("{}/#/ports/board", site(&daemon)), "watch");
    device.send("login: ");
    browser.click(&in_terminal("login:"));
    browser.keys("x");
    browser.see("#messages >> text=`type` needs the role type, and yours is watch");
    assert_eq!(browser.count("main button"), 0);
    assert_eq!(daemon.status()["ports"][0]["bytes_out"], 0);
    browser.click("text=Log out");
    browser.see("input[type=password]");
    assert_eq!(browser.call(json!(["cookies"])), json!([]));
}

#[test]
#[ignore = "needs Chromium"]
fn markup_from_a_line_stays_text_in_every_view_at_any_width() {
    const MARKUP: &str = "<script>alert(1)</script><img src=x onerror=alert(2)>";
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("a", "");
    let script = "ReadLine said 100\nQueueAdd 2:1/1 a as=$(replace(said, '/', ''))\nFail $(said)";
    folder.write("echo.wpl", script);
    let slave = "[slaves.ECHO]\nstart = 'echo!'\nport = 'board'\nschedule = '0 0 1 1 *'";
    let daemon = start(&folder, &(board(&device.path) + slave));
    daemon.wpl(&["launch", "ECHO"]).ok();
    daemon.await_command("ECHO", "ReadLine");
    device.send(format!("{MARKUP}\r\n\x1b]0;title\x07\x1b[1;31mred\x1b[m"));

    let mut browser = Browser::open(&link(&daemon));
    for (width, scheme) in [(1280, "light"), (360, "dark")] {
        browser.call(json!(["setViewportSize", { "width": width, "height": 800 }]));
        browser.call(json!(["emulateMedia", { "colorScheme": scheme }]));
        for view in
            ["", "schedules", "queue", "history", "log", "ports/board/transcript", "ports/board"]
        {
            browser.show(view);
            browser.see(&format!("a[aria-current][href='#/{view}']"));
            browser.see(&format!(
                "main >> text={}",
                if view == "queue" { &MARKUP[..16] } else { MARKUP }
            ));
            assert_eq!(browser.count("main script, main img"), 0, "{view}");
            assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), width, "{view}");
        }
        let page = browser.evaluate("getComputedStyle(document.documentElement).backgroundColor");
        assert_eq!(page, if scheme == "light" { "rgb(243, 245, 248)" } else { "rgb(14, 18, 24)" });
    }
    let red = browser.evaluate("getComputedStyle(document.querySelector('.terminal .bold')).color");
    assert_eq!(red, "rgb(255, 123, 118)");
}

#[test]
#[ignore = "needs Chromium"]
fn an_admin_pastes_breaks_switches_power_reserves_and_searches() {
    let power =
        "newline = \"\\r\\n\"\npower = { on = ['touch', 'on'], off = ['touch', 'off'], pause = 0 }";
    let (daemon, mut device) = with_board(power);
    let mut browser = Browser::log_in(&format!("{}/#/ports/board", site(&daemon)), "admin");
    browser.click("text=Cycle");
    browser.see(&in_terminal("[power on by web user admin]"));
    assert!(daemon.path("off").exists());
    browser.click("button:text('Reserve')");
    browser.see("dl >> text=reserved by web user admin until");

    let pasted = "é😀 line\n".repeat(1000);
    browser.evaluate(&format!("navigator.clipboard.writeText({})", json!(pasted)));
    browser.click(".terminal");
    for key in ["Control+v", "Control+c"] {
        browser.key(key);
    }
    assert_eq!(device.expect("\x03"), (pasted.replace('\n', "\r\n") + "\x03").into_bytes());
    device.send("\x1b[?2004h\x1b[?1hKernel pa");
    browser.see(&in_terminal("Kernel pa"));
    browser.evaluate("navigator.clipboard.writeText('a\\x1b[201~b')");
    for key in ["Control+v", "ArrowUp"] {
        browser.key(key);
    }
    assert_eq!(device.expect("OA"), "\x1b[200~a␛[201~b\x1b[201~\x1bOA".as_bytes());
    device.send("nic\r\n");
    browser.click("text=Send a break");
    until("the break", || daemon.text("state/transcripts/board.log").contains("break off"));

    browser.click("a:text('Transcript')");
    browser.call(json!(["fill", "input[type=search]", "kernel PANIC"]));
    browser.key("Enter");
    browser.see("mark:text('Kernel panic')");
    assert_eq!(browser.count(".lines li"), 1);
    let downloaded = browser.call(json!(["download", "a:text('Download')"]));
    assert_eq!(downloaded, json!(["board.log", daemon.text("state/transcripts/board.log")]));
}

#[test]
#[ignore = "needs Chromium"]
fn two_hundred_busy_ports_are_listed_with_problems_first_and_can_be_typed_on() {
    let mut devices: Vec<_> = (0..200).map(|_| Device::new()).collect();
    let port = |(index, device): (usize, &Device)| {
        board(&device.path).replace("board", &format!("p{index}"))
    };
    let daemon = start(&Folder::new(), &devices.iter().enumerate().map(port).collect::<String>());
    let mut browser = Browser::open(&link(&daemon));
    browser.see("text=200 of 200 ports open");
    drop(devices.pop());
    browser.see("[aria-label=Ports] tbody tr:first-child:has-text('p199') .badge.bad");
    until("a graph for each port", || {
        devices.iter_mut().for_each(|device| device.send("some output\r\n"));
        browser.count("td .graph .inward") == 199
    });
    browser.call(json!(["fill", "input[type=search]", "p123"]));
    assert_eq!(browser.count("[aria-label=Ports] tbody tr"), 1);
    browser.click("a:text('p123')");
    browser.click(&in_terminal("some output"));
    browser.keys("hello\n");
    assert_eq!(devices[123].expect("\r"), b"hello\r");
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_says_when_the_daemon_has_gone_and_asks_for_a_login_once_it_is_back() {
    let (daemon, _device) = with_board("");
    let url = site(&daemon);
    let mut browser = Browser::log_in(&url, "watch");
    browser.see("text=1 of 1 ports open");
    let folder = Folder::clone(&daemon);
    let config = folder.text("wpl.toml").replace("127.0.0.1:0", url.trim_start_matches("http://"));
    drop(daemon);
    browser.see("text=What you see is out of date");
    let _daemon = Daemon::start(&folder, &config);
    browser.see("text=Your session has ended");
}
