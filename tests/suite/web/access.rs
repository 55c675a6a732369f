//! Who is let in: logins, sessions, and requests from other sites.

use serde_json::json;

use super::client::Client;
use super::{PASSWORD, board, hash_of, link, start, web_section};
use crate::support::{Daemon, Folder, ROOT};

const PRIVATE: [&str; 2] = ["/session", "/transcript?port=board"];

#[test]
fn without_both_the_cookie_and_the_key_only_the_page_itself_is_served() {
    let daemon = start(&Folder::new(), &board("sim:1"));
    let (user, other) = (Client::logged_in(&daemon, "admin"), Client::logged_in(&daemon, "admin"));
    let [mut without_key, mut with_other_key] = [user.clone(), user.clone()];
    (without_key.key, with_other_key.key) = (String::new(), other.key);
    let stranger = Client::of(&daemon);
    for client in [&stranger, &user.with("cookie", ""), &without_key, &with_other_key] {
        assert_eq!(PRIVATE.map(|path| client.get(path).status), [401; 2]);
        assert_eq!(client.socket().err(), Some(401));
    }
    assert_eq!(PRIVATE.map(|path| user.get(path).status), [200; 2]);

    for file in std::fs::read_dir(format!("{ROOT}/src/web/page")).unwrap().map(Result::unwrap) {
        let name = file.file_name().into_string().unwrap();
        let response = stranger.get(&format!("/{name}"));
        if ["types.d.ts", "tsconfig.json"].contains(&name.as_str()) {
            assert_eq!(response.status, 404);
        } else {
            assert_eq!(response.body, std::fs::read_to_string(file.path()).unwrap(), "{name}");
        }
        assert!(response.header("content-security-policy").starts_with("default-src 'none'"));
    }
    assert_eq!(stranger.get("/../wpl.toml").status, 404);
}

#[test]
fn a_link_logs_in_once_with_its_role_and_a_strict_cookie() {
    let daemon = start(&Folder::new(), "");
    let printed = daemon.wpl(&["web", "--role", "type", "--json"]).json();
    let token = printed["url"].as_str().unwrap().split_once("#login=").unwrap().1;
    let mut client = Client::of(&daemon);
    assert_eq!(client.log_in(&json!({ "token": &token[1..] })).status, 401);
    let response = client.log_in(&json!({ "token": token }));
    assert!(response.header("set-cookie").ends_with("; HttpOnly; SameSite=Strict"));
    assert!(client.get("/session").body.contains(r#""role":"type""#));
    assert_eq!(Client::of(&daemon).log_in(&json!({ "token": token })).status, 401);
    assert!(!daemon.log().contains(token));
}

#[test]
fn another_host_name_or_origin_is_refused_even_with_a_session() {
    let daemon = start(&Folder::new(), &board("sim:1"));
    let user = Client::logged_in(&daemon, "admin");
    let port = user.address.rsplit(':').next().unwrap();
    let rebound = format!("rebound.example:{port}");
    let refused = [
        user.with("host", &rebound).with("origin", &format!("http://{rebound}")),
        user.with("host", &format!("localhost.example:{port}")).with("origin", ""),
        user.with("origin", "http://other.example"),
        user.with("origin", "http://127.0.0.1:1"),
        user.with("origin", &format!("https://{}", user.address)),
        user.with("origin", "null"),
    ];
    for client in refused {
        assert_eq!(["/", PRIVATE[0], PRIVATE[1]].map(|path| client.get(path).status), [403; 3]);
        assert_eq!(client.socket().err(), Some(403));
    }
    let without_origin = user.with("origin", "");
    assert_eq!(without_origin.socket().err(), Some(403));
    assert_eq!(without_origin.request("DELETE", "/session", "").status, 403);
    assert_eq!(user.with("host", "").get("/").status, 403);

    // A tunnel changes the name and the port.
    let mut tunnelled = user.with("host", "localhost:9000").with("origin", "http://localhost:9000");
    tunnelled.log_in(&json!({ "name": "watch", "password": PASSWORD }));
    assert!(tunnelled.socket().unwrap().call("ping", json!({})).is_ok());
}

/// Tries wrong passwords until they are no longer looked at, and returns how many were.
fn guesses_allowed(client: &Client) -> usize {
    let guess = |_: &usize| client.clone().log_in(&json!({ "name": "admin", "password": "guess" }));
    let statuses = (0..100).map(|count| guess(&count).status);
    statuses.take_while(|status| *status != 429).inspect(|it| assert_eq!(*it, 401)).count()
}

#[test]
fn wrong_passwords_are_slowed_down_and_logged_but_a_link_still_works() {
    let mut daemon = start(&Folder::new(), "");
    // Without `tls_proxy`, a client cannot choose the address that it is counted under.
    let mut client = Client::of(&daemon).with("x-forwarded-for", "192.0.2.1");
    assert!((5..20).contains(&guesses_allowed(&client)));
    daemon.await_log("wrong name or password from 127.0.0.1");
    let token = link(&daemon).split_once("#login=").unwrap().1.to_owned();
    assert_eq!(client.log_in(&json!({ "token": token })).status, 200);
}

#[test]
fn behind_a_proxy_the_public_address_counts_and_each_client_has_its_own_tries() {
    let settings = "tls_proxy = true\nurl = 'https://Lab.example/rig'";
    let daemon = Daemon::start(&Folder::new(), &web_section(settings));
    assert!(link(&daemon).starts_with("https://lab.example/rig/#login="));
    let proxy = Client::of(&daemon).with("origin", "https://lab.example");
    assert!(guesses_allowed(&proxy.with("x-forwarded-for", "192.0.2.2, 192.0.2.1")) < 20);

    let mut other = proxy.with("host", "lab.example").with("x-forwarded-for", "192.0.2.2");
    let response = other.log_in(&json!({ "name": "watch", "password": PASSWORD }));
    let cookie = response.header("set-cookie");
    assert!(cookie.starts_with("__Host-") && cookie.ends_with("; Secure"), "{cookie}");
}

#[test]
fn logging_out_or_changing_a_user_closes_that_users_connections_at_once() {
    let daemon = start(&Folder::new(), "");
    let clients = ["watch", "type", "admin", "admin"].map(|role| Client::logged_in(&daemon, role));
    let mut sockets = clients.each_ref().map(|client| client.socket().unwrap());
    assert_eq!(clients[2].request("DELETE", "/session", "").status, 204);

    let config = daemon.text("wpl.toml").replace("role = 'type'", "role = 'watch'");
    let newcomer = format!("[web.users.new]\nrole = 'type'\npassword_hash = '{}'", hash_of("new"));
    daemon.write("wpl.toml", config.replace("users.watch]", "users.renamed]") + &newcomer);
    daemon.wpl(&["reload"]).ok();
    for (client, socket) in clients.iter().zip(&mut sockets).take(3) {
        assert_eq!(socket.read(), Err("the session has ended".into()));
        assert_eq!(client.get("/session").status, 401);
    }
    assert!(sockets[3].call("ping", json!({})).is_ok());
    assert_eq!(Client::of(&daemon).log_in(&json!({"name": "new", "password": "new"})).status, 200);
}
