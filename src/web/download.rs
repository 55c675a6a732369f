//! Sends a port's whole transcript as one file.

use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Query;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_TYPE};
use axum::response::IntoResponse;
use futures_util::{StreamExt, stream};
use serde::Deserialize;

use super::routes::Refusal;
use super::session::LoggedIn;
use crate::base::blocking;
use crate::base::fault::Failure;
use crate::base::name::Name;
use crate::transcript::Part;

const CHUNK_BYTES: u64 = 256 * 1024;

#[derive(Deserialize)]
pub(super) struct Wanted {
    port: String,
}

/// The rotated files come first. Their later headers are comments, so the whole is a transcript.
pub(super) async fn transcript(
    LoggedIn { session, daemon }: LoggedIn,
    Query(Wanted { port }): Query<Wanted>,
) -> Result<impl IntoResponse, Refusal> {
    let permit = session.quota.add_connection().await?;
    let missing = |failure: Failure| (StatusCode::NOT_FOUND, failure.to_string());
    let config = daemon.transcript_of(&port).await.map_err(missing)?;
    let parts = session.quota.read(blocking::FILES.run(move || config.open_parts())).await;
    let parts = parts.map_err(missing)?;

    // Only a configured port has a transcript, and its name needs no quoting.
    let name = Name::checked(&port).unwrap_or_else(|_| Name::new("transcript"));
    let headers = [
        (CONTENT_TYPE, "text/plain; charset=utf-8".to_owned()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.log\"")),
        // With the length, a browser can tell a download that was cut short.
        (CONTENT_LENGTH, parts.iter().map(|part| part.length).sum::<u64>().to_string()),
    ];
    let chunks = parts.into_iter().rev().map(Arc::new).flat_map(|part| {
        (0..part.length).step_by(CHUNK_BYTES as usize).map(move |start| (part.clone(), start))
    });
    let body = stream::iter(chunks).then(move |(part, start)| {
        let (session, _held_until_the_end) = (session.clone(), &permit);
        async move { session.quota.read(blocking::FILES.run(move || chunk(&part, start))).await }
    });
    Ok((headers, Body::from_stream(body)))
}

fn chunk(part: &Part, start: u64) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; CHUNK_BYTES.min(part.length - start) as usize];
    part.file.read_exact_at(&mut bytes, start).map(|()| bytes)
}
