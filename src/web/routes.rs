//! The console's URLs, and what a request must show to reach each of them.

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};

use super::site::Addresses;
use super::{Console, download, page, session, socket};

/// The largest body, which only a login has.
const BODY_BYTES: usize = 4096;

/// The headers of every response. The page may load only its own files, and cannot turn text into
/// markup even by mistake.
const HEADERS: [(&str, &str); 7] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'; trusted-types 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    // With `no-referrer`, some browsers would send `Origin: null` from the page itself.
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// A status, and a sentence that the page shows.
pub(super) type Refusal = (StatusCode, String);

/// Each handler that takes a `LoggedIn` needs a session.
pub(super) fn router(console: Arc<Console>) -> Router {
    Router::new()
        .route("/session", get(session::show).post(session::log_in).delete(session::log_out))
        .route("/control", get(socket::upgrade))
        .route("/transcript", get(download::transcript))
        .fallback(get(page::file))
        .layer(DefaultBodyLimit::max(BODY_BYTES))
        .layer(middleware::from_fn_with_state(console.clone(), guard))
        .with_state(console)
}

async fn guard(
    State(console): State<Arc<Console>>,
    Extension(addresses): Extension<Addresses>,
    mut request: Request,
    next: Next,
) -> Response {
    // A browser leaves `Origin` out only when it fetches something that another site cannot read.
    let needs_origin = !matches!(*request.method(), Method::GET | Method::HEAD)
        || request.headers().contains_key(header::UPGRADE);
    let mut response = match console.site.admit(request.headers(), addresses) {
        Ok(visit) if visit.is_from_page || !needs_origin => {
            request.extensions_mut().insert(visit);
            next.run(request).await
        }
        Ok(_) => (StatusCode::FORBIDDEN, "this request needs an Origin header").into_response(),
        Err(why) => (StatusCode::FORBIDDEN, why).into_response(),
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
