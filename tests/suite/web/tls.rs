//! TLS, from the daemon itself and from nginx.

use std::net::{TcpListener, TcpStream};

use serde_json::json;

use super::browser::Browser;
use super::{board, link, site, web_section};
use crate::support::{Daemon, Folder, Process, ROOT, until};

fn shell(folder: &Folder, script: &str) -> String {
    let mut command = folder.program("sh");
    command.args(["-c", script]);
    Process::start(command).finish().ok()
}

fn make_certificate(folder: &Folder, key: &str, name: &str) {
    let files = "-keyout key.pem -out cert.pem";
    shell(folder, &format!("openssl req -x509 -nodes -newkey {key} {files} -subj /CN={name} 2>&1"));
}

/// Types on the simulated modem, and checks the session's cookie.
fn use_securely(browser: &mut Browser) {
    browser.click("a:text('board')");
    browser.click(".terminal >> text=opened");
    browser.keys("AT\n");
    browser.see(".terminal >> text=OK");
    let cookie = browser.call(json!(["cookies"]))[0].clone();
    let flags = json!([cookie["secure"], cookie["httpOnly"], cookie["sameSite"]]);
    assert_eq!(flags, json!([true, true, "Strict"]));
}

#[test]
#[ignore = "needs Chromium and OpenSSL"]
fn the_daemon_serves_tls_and_a_reload_renews_its_certificate() {
    let folder = Folder::new();
    make_certificate(&folder, "rsa:2048", "first");
    let tls = web_section("tls_cert = 'cert.pem'\ntls_key = 'key.pem'");
    let daemon = Daemon::start(&folder, &(board("sim:1") + &tls));
    use_securely(&mut Browser::open(&link(&daemon)));

    let address = site(&daemon).replace("https://", "");
    let subject =
        || shell(&folder, &format!("openssl s_client -connect {address} 2>&1 | grep ^subject"));
    let old_key = folder.read("key.pem");
    make_certificate(&folder, "ec -pkeyopt ec_paramgen_curve:P-256", "second");
    let new_key = folder.read("key.pem");
    folder.write("key.pem", old_key);
    assert!(daemon.wpl(&["reload"]).stderr.contains("the old certificate stays in use"));
    assert!(subject().contains("first"));
    folder.write("key.pem", new_key);
    daemon.wpl(&["reload"]).ok();
    assert!(subject().contains("second"));
}

#[test]
#[ignore = "needs Chromium and nginx"]
fn the_guides_nginx_configuration_serves_the_page_under_a_path() {
    let folder = Folder::new();
    make_certificate(&folder, "rsa:2048", "localhost");
    let public = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = public.local_addr().unwrap();
    let settings = format!("tls_proxy = true\nurl = 'https://localhost:{}/wpl/'", address.port());
    let daemon = Daemon::start(&folder, &(board("sim:1") + &web_section(&settings)));

    let guide = std::fs::read_to_string(format!("{ROOT}/docs/guides/web.md")).unwrap();
    let location = guide.split_once("```nginx").unwrap().1.split_once("```").unwrap().0;
    let location = location.replace("127.0.0.1:8080", &super::listening_address(&daemon));
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let folders = folders.map(|kind| format!("{kind}_temp_path temp;")).concat();
    folder.write(
        "nginx.conf",
        format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
             http {{ access_log off; {folders} server {{ listen {address} ssl;
             ssl_certificate cert.pem; ssl_certificate_key key.pem; {location} }} }}"
        ),
    );
    let mut nginx = folder.program(format!("{ROOT}/target/peers/usr/sbin/nginx"));
    nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.root());
    drop(public);
    let _nginx = Process::start(nginx);
    until("nginx to listen", || TcpStream::connect(address).is_ok());
    use_securely(&mut Browser::log_in(&format!("{}/", site(&daemon)), "type"));
}
