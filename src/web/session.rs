//! Logging in and out over HTTP, and finding the session that a request belongs to.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequestParts, Query, State};
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::json;

use super::Console;
use super::logins::{Credentials, SESSION_TIME, Session};
use super::passwords::Rejection;
use super::routes::Refusal;
use super::site::Visit;
use crate::config::WebAccount;
use crate::daemon::Daemon;

/// A request's session. A request without one is refused before its handler runs.
pub(super) struct LoggedIn {
    pub session: Arc<Session>,
    pub daemon: Arc<Daemon>,
}

impl FromRequestParts<Arc<Console>> for LoggedIn {
    type Rejection = Refusal;

    async fn from_request_parts(
        parts: &mut Parts,
        console: &Arc<Console>,
    ) -> Result<Self, Refusal> {
        #[derive(Deserialize)]
        struct Key {
            key: String,
        }
        let find = || {
            let Query(Key { key }) = Query::try_from_uri(&parts.uri).ok()?;
            let cookie = cookie_in(&parts.headers, parts.extensions.get()?)?;
            console.logins.session(&Credentials { cookie, key })
        };
        let session = find().ok_or_else(|| unauthorized("log in first"))?;
        Ok(Self { session, daemon: daemon_of(console)? })
    }
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a `token`, or a `name` and a `password`")]
pub(super) enum Login {
    Link { token: String },
    Password { name: String, password: String },
}

pub(super) async fn log_in(
    State(console): State<Arc<Console>>,
    Extension(visit): Extension<Visit>,
    Json(login): Json<Login>,
) -> Result<impl IntoResponse, Refusal> {
    let (role, account) = match login {
        Login::Link { token } => {
            let why = "this link has been used or has expired; `wpl web` prints a new one";
            (console.logins.redeem_link(&token).ok_or_else(|| unauthorized(why))?, None)
        }
        Login::Password { name, password } => {
            let account = account_of(&console, &name, password, &visit).await?;
            (account.role, Some(account))
        }
    };
    let (session, Credentials { cookie, key }) = (console.logins.begin(role, account))
        .map_err(|failure| (StatusCode::INTERNAL_SERVER_ERROR, failure.to_string()))?;
    // A reload may have removed the account while its password was being checked.
    console.logins.keep_only_those_of(&daemon_of(&console)?.loaded().config.web_accounts);
    tracing::info!("{} has logged in from {}, with the role {role}", session.user, visit.client);
    Ok(([(SET_COOKIE, set_cookie(&visit, &cookie, SESSION_TIME))], Json(json!({ "key": key }))))
}

async fn account_of(
    console: &Console,
    name: &str,
    password: String,
    visit: &Visit,
) -> Result<WebAccount, Refusal> {
    let loaded = daemon_of(console)?.loaded();
    let checked =
        console.passwords.check(&loaded.config.web_accounts, name, password, visit.client);
    checked.await.map_err(|rejection| match rejection {
        Rejection::Wrong => {
            // The name is left out, because people type their password there.
            tracing::warn!("web: wrong name or password from {}", visit.client);
            unauthorized("the name or the password is wrong")
        }
        Rejection::TooSoon(wait) => {
            let seconds = wait.as_secs() + 1;
            let why = format!("there have been too many wrong passwords; try again in {seconds} s");
            (StatusCode::TOO_MANY_REQUESTS, why)
        }
    })
}

pub(super) async fn show(LoggedIn { session, .. }: LoggedIn) -> impl IntoResponse {
    let user = &session.user;
    Json(json!({ "name": user.name, "role": user.role, "reservation": user.reservation() }))
}

pub(super) async fn log_out(
    LoggedIn { session, .. }: LoggedIn,
    Extension(visit): Extension<Visit>,
) -> impl IntoResponse {
    session.end();
    (StatusCode::NO_CONTENT, [(SET_COOKIE, set_cookie(&visit, "", Duration::ZERO))])
}

/// The name has the port in it, so that tunnels to two daemons do not replace each other's cookie.
fn cookie_name(visit: &Visit) -> String {
    let prefix = if visit.is_https { "__Host-" } else { "" };
    format!("{prefix}wpl{}", visit.port.map(|port| format!("-{port}")).unwrap_or_default())
}

fn set_cookie(visit: &Visit, value: &str, lifetime: Duration) -> String {
    let (name, seconds) = (cookie_name(visit), lifetime.as_secs());
    let secure = if visit.is_https { "; Secure" } else { "" };
    format!("{name}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}")
}

/// Other programs on the host may have set cookies that are not ASCII.
fn cookie_in(headers: &HeaderMap, visit: &Visit) -> Option<String> {
    let prefix = cookie_name(visit) + "=";
    let lists = headers.get_all(COOKIE).into_iter();
    let mut cookies = lists.flat_map(|list| list.as_bytes().split(|byte| *byte == b';'));
    let value = cookies.find_map(|cookie| cookie.trim_ascii().strip_prefix(prefix.as_bytes()))?;
    String::from_utf8(value.to_vec()).ok()
}

fn daemon_of(console: &Console) -> Result<Arc<Daemon>, Refusal> {
    let ended = || (StatusCode::SERVICE_UNAVAILABLE, "the daemon has ended".to_owned());
    console.daemon.upgrade().ok_or_else(ended)
}

fn unauthorized(why: &str) -> Refusal {
    (StatusCode::UNAUTHORIZED, why.to_owned())
}
