//! The daemon's connection to NATS, which is made when it is first needed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_nats::Event;
use parking_lot::Mutex;
use tokio::sync::{OnceCell, watch};

use crate::base::fault::Result;
use crate::config::{FleetAuth, FleetConfig, Login};
use crate::control::HostRouter;
use crate::fleet::{Access, Fleet, nats_error};
use crate::slave::{FleetClient, Runtime};

pub(super) struct NatsConnection {
    pub(super) config: FleetConfig,
    pub(super) warnings: WarningLog,
    /// Notified whenever the connection is made or lost.
    pub(super) changes: watch::Sender<()>,
    /// Whether the daemon is answering requests under its host name.
    pub(super) has_joined: AtomicBool,
    secret: String,
    fleet: OnceCell<Fleet>,
}

impl NatsConnection {
    /// Lets scripts address `host/slave` from now on. It does not connect yet.
    pub fn provide(config: FleetConfig, runtime: &Runtime) -> Arc<Self> {
        let secret = match &config.auth {
            Some(FleetAuth::Password { password: secret, .. } | FleetAuth::Token(secret)) => {
                // A daemon does not start without its secrets, and a foreground run has already
                // warned.
                runtime
                    .secret(secret.name.as_str())
                    .map(|text| text.to_string_lossy())
                    .unwrap_or_default()
            }
            _ => String::new(),
        };
        let (warnings, changes, has_joined, fleet) = Default::default();
        let connection = Arc::new(Self { config, warnings, changes, has_joined, secret, fleet });
        runtime.provide(connection.clone() as Arc<dyn FleetClient>);
        connection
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
        let (warnings, changes) = (self.warnings.clone(), self.changes.clone());
        let on_event = move |event| match event {
            Event::Connected => {
                warnings.forget();
                tracing::info!("fleet: the link to NATS is up");
                changes.send_replace(());
            }
            Event::Disconnected => {
                warnings.warn("the link to NATS is down");
                changes.send_replace(());
            }
            Event::SlowConsumer(_) => warnings.warn("too many messages at once: some are dropped"),
            Event::ServerError(error) => warnings.warn(nats_error(error)),
            Event::ClientError(error) => warnings.warn(nats_error(error)),
            _ => {}
        };
        access.connect(&format!("wpl {}", config.host), on_event).await
    }
}

/// Logs each distinct problem once per connection.
#[derive(Clone, Default)]
pub(super) struct WarningLog(Arc<Mutex<Vec<String>>>);

impl WarningLog {
    const REMEMBERED: usize = 16;

    pub fn warn(&self, problem: impl ToString) {
        let (problem, mut logged) = (problem.to_string(), self.0.lock());
        if !logged.contains(&problem) {
            tracing::warn!("fleet: {problem}");
            logged.insert(0, problem);
            logged.truncate(Self::REMEMBERED);
        }
    }

    fn forget(&self) {
        self.0.lock().clear();
    }
}
