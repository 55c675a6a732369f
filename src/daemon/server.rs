//! Accepts the control socket's clients.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::net::UnixListener;
use tokio::task::{JoinHandle, JoinSet};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::file_watch::FileWatch;
use super::socket::Socket;
use super::{Daemon, Role, connection};
use crate::base::blocking;
use crate::base::fault::{Fault, Result};
use crate::slave::ControlSocket;

/// The pause after `accept` fails, as it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How long clients have to read their last replies.
const LAST_REPLIES: Duration = Duration::from_secs(1);

pub(super) struct Server {
    path: PathBuf,
    closing: DropGuard,
    task: JoinHandle<()>,
}

impl Server {
    pub async fn close(self) {
        drop(self.closing);
        let _ = self.task.await;
    }
}

impl Daemon {
    pub(super) fn listen(self: &Arc<Self>, socket: Socket) -> Result<()> {
        *self.server.lock() = Some(self.serve(socket)?);
        Ok(())
    }

    fn serve(self: &Arc<Self>, socket: Socket) -> Result<Server> {
        let listener = listener_of(&socket)?;
        let (path, closing) = (socket.path.clone(), CancellationToken::new());
        let task = tokio::spawn(accept(self.clone(), listener, socket, closing.clone()));
        Ok(Server { path, closing: closing.drop_guard(), task })
    }

    /// Lets commands ask for the socket's path. A foreground run opens a socket only then.
    pub(super) fn offer_socket(self: &Arc<Self>) {
        let daemon = Arc::downgrade(self);
        self.runtime.provide(ControlSocket(Box::new(move || {
            let daemon =
                daemon.upgrade().ok_or_else(|| Fault::Failed.because("the daemon has ended"))?;
            let mut server = daemon.server.lock();
            Ok(match &*server {
                Some(server) => server.path.clone(),
                None => server.insert(daemon.serve(Socket::private()?)?).path.clone(),
            })
        })));
    }
}

fn listener_of(socket: &Socket) -> Result<UnixListener> {
    let listener = socket.listener.try_clone().and_then(UnixListener::from_std);
    listener.map_err(|error| Fault::Failed.because(format!("{}: {error}", socket.path.display())))
}

/// Keeps a daemon's socket and locks in place, and returns the new listener once the socket has had
/// to be created again.
async fn next_listener(socket: &Arc<Mutex<Socket>>) -> UnixListener {
    let mut last_failure = None;
    loop {
        let socket = socket.clone();
        let (watch, repaired) = blocking::FILES
            .run(move || {
                let socket = &mut *socket.lock();
                // The watch comes first, so that no removal can fall between the check and the
                // watch.
                let watch = FileWatch::of(&socket.files());
                let repaired = socket
                    .repair()
                    .and_then(|is_new| is_new.then(|| listener_of(socket)).transpose());
                (watch, repaired)
            })
            .await;
        match repaired {
            Ok(Some(listener)) => return listener,
            Ok(None) => watch.changed().await,
            Err(failure) => {
                if last_failure.replace(failure.clone()).as_ref() != Some(&failure) {
                    tracing::error!(
                        "a file of this daemon was removed, and cannot be created again: {failure}"
                    );
                }
                FileWatch::polling().changed().await;
            }
        }
    }
}

async fn accept(
    daemon: Arc<Daemon>,
    mut listener: UnixListener,
    socket: Socket,
    closing: CancellationToken,
) {
    let (path, socket) = (socket.path.clone(), Arc::new(Mutex::new(socket)));
    let (mut clients, mut is_failing) = (JoinSet::new(), false);
    let mut repair = Box::pin(next_listener(&socket));
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((stream, _)) => {
                    is_failing = false;
                    clients.spawn(connection::serve(daemon.clone(), stream, closing.clone()));
                }
                Err(error) => {
                    if !std::mem::replace(&mut is_failing, true) {
                        let path = path.display();
                        tracing::warn!("{path}: cannot accept a client for now: {error}");
                    }
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            },
            Some(_) = clients.join_next() => {}
            new = &mut repair, if daemon.role == Role::Service => {
                listener = new;
                repair.set(next_listener(&socket));
            }
            () = closing.cancelled() => break,
        }
    }
    // Release the socket first, so a client that sees its connection close can start the next
    // daemon.
    drop(repair);
    drop((listener, socket));
    let _ =
        tokio::time::timeout(LAST_REPLIES, async { while clients.join_next().await.is_some() {} })
            .await;
}
