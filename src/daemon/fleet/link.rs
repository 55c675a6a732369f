//! The daemon's one connection to NATS, which is made when it is first needed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_nats::Event;
use parking_lot::Mutex;
use tokio::sync::{OnceCell, watch};

use crate::base::fault::Result;
use crate::config::{FleetAuth, FleetConfig};
use crate::control::fleet::{Access, Fleet, Login, trouble};
use crate::slave::{Courier, Runtime};

pub(in crate::daemon) struct Link {
    pub(super) config: FleetConfig,
    pub(super) complaints: Complaints,
    /// Marked whenever the connection is made or lost.
    pub(super) changes: watch::Sender<()>,
    /// The daemon answers under its name.
    pub(super) has_joined: AtomicBool,
    secret: String,
    fleet: OnceCell<Fleet>,
}

impl Link {
    /// It connects to nothing yet, but from now on scripts can name `host/slave`.
    pub fn provide(config: FleetConfig, runtime: &Runtime) -> Arc<Self> {
        let secret = match &config.auth {
            Some(FleetAuth::Password { password: secret, .. } | FleetAuth::Token(secret)) => {
                // A daemon does not start without its secrets, and a foreground run has warned.
                runtime
                    .secret(secret.name.as_str())
                    .map(|text| text.to_string_lossy())
                    .unwrap_or_default()
            }
            _ => String::new(),
        };
        let (complaints, changes, has_joined, fleet) = Default::default();
        let link = Arc::new(Self { config, complaints, changes, has_joined, secret, fleet });
        runtime.provide(link.clone() as Arc<dyn Courier>);
        link
    }

    pub fn is_up(&self) -> bool {
        self.has_joined.load(Ordering::Relaxed) && self.fleet.get().is_some_and(Fleet::is_connected)
    }

    pub(super) async fn fleet(&self) -> Result<Fleet> {
        self.fleet.get_or_try_init(|| self.connect()).await.cloned()
    }

    pub(super) async fn flush(&self) {
        if let Some(fleet) = self.fleet.get() {
            fleet.flush().await;
        }
    }

    async fn connect(&self) -> Result<Fleet> {
        let config = &self.config;
        let login = config.auth.clone().map(|auth| match auth {
            FleetAuth::Credentials(file) => Login::Credentials(file),
            FleetAuth::Token(_) => Login::Token(self.secret.clone()),
            FleetAuth::Password { user, .. } => {
                Login::Password { user, password: self.secret.clone() }
            }
        });
        let (tls_ca, identity) = (config.tls_ca.clone(), config.tls_identity.clone());
        let access = Access { servers: config.url.parse()?, login, tls_ca, identity };
        let (complaints, changes) = (self.complaints.clone(), self.changes.clone());
        let on_event = move |event| match event {
            Event::Connected => {
                complaints.forget();
                tracing::info!("fleet: the link to NATS is up");
                changes.send_replace(());
            }
            Event::Disconnected => {
                complaints.make("the link to NATS is down");
                changes.send_replace(());
            }
            Event::SlowConsumer(_) => {
                complaints.make("too many messages at once: some are dropped")
            }
            Event::ServerError(error) => complaints.make(trouble(error)),
            Event::ClientError(error) => complaints.make(trouble(error)),
            _ => {}
        };
        access.connect(&format!("wpl {}", config.host), on_event).await
    }
}

/// Logs each problem once, however often it is met, until the link is made anew.
#[derive(Clone, Default)]
pub(super) struct Complaints(Arc<Mutex<Vec<String>>>);

impl Complaints {
    const REMEMBERED: usize = 16;

    pub fn make(&self, problem: impl ToString) {
        let (problem, mut made) = (problem.to_string(), self.0.lock());
        if !made.contains(&problem) {
            tracing::warn!("fleet: {problem}");
            made.insert(0, problem);
            made.truncate(Self::REMEMBERED);
        }
    }

    fn forget(&self) {
        self.0.lock().clear();
    }
}
