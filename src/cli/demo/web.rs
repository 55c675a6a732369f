//! `wpl demo --web`: a daemon whose lines stay busy, and a link to its web console.

use super::{OFFERED, demo_daemon, demo_folder, readings};
use crate::base::fault::Result;
use crate::cli::signals::Signals;
use crate::cli::terminal;
use crate::control::{WebLink, WebRole};
use crate::daemon::log_for_clients_only;

const CONFIG: &str = include_str!("../../../scripts/demo/web.toml");
const SCRIPT: &str = include_str!("../../../scripts/demo/busy.wpl");

pub(super) async fn run() -> Result<u8> {
    log_for_clients_only();
    let mut signals = Signals::catch()?;
    let folder =
        demo_folder(&[("wpl.toml", CONFIG), ("busy.wpl", SCRIPT), (OFFERED, &readings())])?;
    let (daemon, socket) = (demo_daemon(folder.path())?, folder.path().join("wpl.sock"));
    crate::web::start(&daemon).await?;
    daemon.start(socket.clone()).await?;
    let link = daemon.login_link(&WebLink { role: WebRole::Admin })?.url;
    terminal::print(format!(
        "A wpl daemon is running a board, a poll and a river gauge on simulated modems.
Open this link in a browser on this machine:

  {link}

To call the board yourself, choose the port `modem` and type ATDT5551001.
The link works once. `wpl web --socket {}` prints another.
Press Ctrl-C to end the demo.
",
        socket.display()
    ))?;
    tokio::select! {
        _ = signals.next() => {}
        () = daemon.shutdown_requested() => {}
    }
    signals.unless_interrupted(daemon.finish()).await.map(|()| 0)
}
