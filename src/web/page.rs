//! The page's files, which are compiled in. They are the same for every daemon, and are all that is
//! served without a login.

use axum::http::header::CONTENT_TYPE;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};

macro_rules! files {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("page/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files![
    "index.html",
    "icon.svg",
    "style.css",
    "terminal.css",
    "actions.js",
    "control.js",
    "describe.js",
    "dom.js",
    "format.js",
    "graph.js",
    "history.js",
    "keyboard.js",
    "log.js",
    "login.js",
    "main.js",
    "overview.js",
    "port.js",
    "queue.js",
    "schedules.js",
    "screen.js",
    "session.js",
    "status.js",
    "terminal.js",
    "transcript.js",
    "transfers.js",
    "widgets.js",
];

pub(super) async fn file(uri: Uri) -> Response {
    let wanted = match uri.path() {
        "/" => "index.html",
        path => path.trim_start_matches('/'),
    };
    let Some((name, text)) = FILES.iter().find(|(name, _)| *name == wanted) else {
        return (StatusCode::NOT_FOUND, "there is no such page").into_response();
    };
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    ([(CONTENT_TYPE, content_type)], *text).into_response()
}
