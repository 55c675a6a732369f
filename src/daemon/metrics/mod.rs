//! Prometheus metrics and the health checks, over HTTP.

mod http;
mod readiness;
mod snapshot;
mod totals;

use std::net::SocketAddr;
use std::sync::Arc;

use http::Response;
use totals::Totals;

use super::{Daemon, HttpListener};
use crate::base::fault::{Fault, Result};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

impl Daemon {
    /// Serves until the slaves have unwound.
    pub(super) fn serve_metrics(self: &Arc<Self>, address: SocketAddr) -> Result<()> {
        let unusable = |error| Fault::Failed.because(format!("metrics: {address}: {error}"));
        let listener = HttpListener::bind(address).map_err(unusable)?;
        tracing::info!("metrics are at http://{}/metrics", listener.address);
        let (daemon, totals) = (self.clone(), Totals::listen(&self.runtime));
        let pages = move |path: String| {
            let (daemon, totals) = (daemon.clone(), totals.clone());
            async move { daemon.page(&path, &totals).await }
        };
        tokio::spawn(self.unwound.clone().run_until_cancelled_owned(http::serve(listener, pages)));
        Ok(())
    }

    async fn page(&self, path: &str, totals: &Totals) -> Response {
        let problems = match path {
            "/metrics" => {
                let mut registry = self.snapshot().await;
                totals.register(&mut registry);
                let mut body = String::new();
                // Writing to a string cannot fail.
                let _ = prometheus_client::encoding::text::encode(&mut body, &registry);
                return Response { content_type: OPEN_METRICS, ..Response::text(http::OK, body) };
            }
            "/health" | "/ready" if self.shutdown.is_cancelled() => vec!["shutting down".into()],
            "/health" => {
                self.probe();
                Vec::new()
            }
            "/ready" => self.problems(),
            _ => {
                return Response::text(
                    http::NOT_FOUND,
                    "the pages are /metrics, /health and /ready\n",
                );
            }
        };
        match problems.is_empty() {
            true => Response::text(http::OK, "ok\n"),
            false => Response::text(http::UNAVAILABLE, problems.join("\n") + "\n"),
        }
    }
}
