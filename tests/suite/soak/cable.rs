//! Two pseudo-terminals that are joined until the cable is dropped, which unplugs both.

use std::thread::JoinHandle;

use tokio::net::unix::pipe;
use tokio::sync::oneshot;

use crate::support::Device;

pub struct Cable {
    pub paths: [String; 2],
    plugged: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Cable {
    pub fn new() -> Self {
        let (ends, (plug, pulled)) = ([Device::new(), Device::new()], oneshot::channel());
        let paths = ends.each_ref().map(|end| end.path.clone());
        let relay = std::thread::spawn(move || {
            tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap().block_on(
                async {
                    let [mut near, mut far] = ends.each_ref().map(|end| {
                        rustix::io::ioctl_fionbio(&end.master, true).unwrap();
                        let master = || end.master.try_clone().unwrap();
                        let reader = pipe::Receiver::from_file_unchecked(master()).unwrap();
                        tokio::io::join(
                            reader,
                            pipe::Sender::from_file_unchecked(master()).unwrap(),
                        )
                    });
                    tokio::select! {
                        _ = tokio::io::copy_bidirectional(&mut near, &mut far) => {}
                        _ = pulled => {}
                    }
                },
            );
        });
        Self { paths, plugged: Some((plug, relay)) }
    }
}

impl Drop for Cable {
    fn drop(&mut self) {
        if let Some((plug, relay)) = self.plugged.take() {
            drop(plug);
            let _ = relay.join();
        }
    }
}
