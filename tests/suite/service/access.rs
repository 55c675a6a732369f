//! Logins and TLS, against a server that requires them.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use nkeys::KeyPair;
use serde_json::{Value as Json, json};

use super::nats::Nats;
use crate::support::{Finished, Process};

/// Asks the host `rig` for its status, with these variables in the environment.
fn status(nats: &Nats, environment: &[(&str, &str)]) -> Finished {
    let mut command = nats.folder.command(&["--fleet", &nats.url(), "--host", "rig", "status"]);
    command.envs(environment.iter().copied());
    Process::start(command).finish()
}

fn secret(nats: &Nats, text: &str) -> String {
    format!("[secrets]\nnats = {{ file = '{}' }}", nats.folder.write("secret", text).display())
}

#[test]
#[ignore = "needs nats-server"]
fn a_password_admits_and_a_wrong_one_is_reported_without_being_shown() {
    let mut nats = Nats::stopped();
    nats.run("authorization { user: me, password: 'open@sesame', timeout: 60 }");
    let login = |password| format!("user = 'me'\npassword = 'nats'\n{}", secret(&nats, password));
    let mut refused = nats.candidate("other", "", &login("hunter2"));
    refused.await_log("authorization violation");
    assert!(!refused.log().contains("hunter2"));
    let _host = nats.host("rig", "", &login("open@sesame"));
    status(&nats, &[]).fails(1, "authorization violation");
    status(&nats, &[("NATS_USER", "me"), ("NATS_PASSWORD", "open@sesame")]).ok();
    let url = nats.url().replace("//", "//me:open%40sesame@");
    nats.folder.wpl(&["--fleet", &url, "--host", "rig", "status"]).ok();
}

#[test]
#[ignore = "needs nats-server"]
fn a_token_admits() {
    let mut nats = Nats::stopped();
    nats.run("authorization { token: sesame, timeout: 60 }");
    let _host = nats.host("rig", "", &format!("token = 'nats'\n{}", secret(&nats, "sesame\n")));
    status(&nats, &[("NATS_TOKEN", "barley")]).fails(1, "authorization violation");
    status(&nats, &[("NATS_TOKEN", "sesame")]).ok();
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, claims: Json) -> String {
    let claims = json!({ "iss": issuer.public_key(), "sub": subject.public_key(), "nats": claims });
    let parts = [json!({ "typ": "JWT", "alg": "ed25519-nkey" }), claims];
    let signed = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[test]
#[ignore = "needs nats-server"]
fn a_credentials_file_admits() {
    let (operator, account, user) =
        (KeyPair::new_operator(), KeyPair::new_account(), KeyPair::new_user());
    let limits = json!({ "subs": -1, "data": -1, "payload": -1, "conn": -1, "wildcards": true });
    let mut nats = Nats::stopped();
    nats.run(&format!(
        "operator: {}\nresolver: MEMORY\nresolver_preload {{ {}: {} }}\nauthorization {{ timeout: 60 }}",
        jwt(&operator, &operator, json!({ "type": "operator", "version": 2 })),
        account.public_key(),
        jwt(&operator, &account, json!({ "type": "account", "version": 2, "limits": limits })),
    ));
    let claims = json!({ "type": "user", "version": 2, "subs": -1, "data": -1, "payload": -1 });
    let block = |what, text| format!("-----BEGIN {what}-----\n{text}\n------END {what}------\n\n");
    let text = block("NATS USER JWT", jwt(&account, &user, claims))
        + &block("USER NKEY SEED", user.seed().unwrap());
    let file = nats.folder.write("user.creds", text);
    let _host = nats.host("rig", "", &format!("credentials = '{}'", file.display()));
    status(&nats, &[]).fails(1, "authorization violation");
    status(&nats, &[("NATS_CREDS", "absent.creds")]).fails(1, "absent.creds: ");
    status(&nats, &[("NATS_CREDS", "user.creds")]).ok();
}

/// Makes `NAME.pem` and `NAME.key`.
fn certify(nats: &Nats, name: &str, options: &str) {
    let line = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
         -keyout {name}.key -out {name}.pem {options}"
    );
    let mut command = nats.folder.program("openssl");
    command.args(line.split_whitespace());
    Process::start(command).finish().ok();
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn with_tls_both_sides_prove_who_they_are() {
    let mut nats = Nats::stopped();
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE";
    certify(&nats, "ca", "");
    certify(&nats, "stranger", "");
    certify(&nats, "server", &format!("{signed} -addext subjectAltName=IP:{}", nats.address));
    certify(&nats, "client", signed);
    let own = [("NATS_CERT", "client.pem"), ("NATS_KEY", "client.key")];

    nats.run("");
    status(&nats, &[("NATS_CA", "ca.pem")]).fails(1, "NATS: ");
    nats.kill();

    nats.run("tls { cert_file: server.pem, key_file: server.key, ca_file: ca.pem, verify: true, timeout: 60 }");
    let files = [("tls_ca", "ca.pem"), ("tls_cert", "client.pem"), ("tls_key", "client.key")];
    let keys = files.map(|(key, file)| format!("{key} = '{}'", nats.folder.path(file).display()));
    let _host = nats.host("rig", "", &keys.join("\n"));
    status(&nats, &[("NATS_CA", "ca.pem"), own[0], own[1]]).ok();
    status(&nats, &[("NATS_CA", "stranger.pem"), own[0], own[1]]).fails(1, "certificate");
    status(&nats, &[("NATS_CA", "ca.pem")]).fails(1, "NATS: ");
}
