//! The server's certificate, which a reload reads again.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};

use crate::base::blocking;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::MIB;
use crate::base::text::without_byte_order_mark;
use crate::config::Identity;

const MAX_FILE_BYTES: usize = MIB;

pub(super) struct Tls {
    identity: Identity,
    acceptor: Mutex<TlsAcceptor>,
}

impl Tls {
    pub async fn load(identity: Identity) -> Result<Self> {
        Ok(Self { acceptor: Mutex::new(acceptor_for(identity.clone()).await?), identity })
    }

    pub async fn reload(&self) -> Result<()> {
        let acceptor = acceptor_for(self.identity.clone()).await;
        *self.acceptor.lock() =
            acceptor.map_err(|failure| failure.about("the old certificate stays in use"))?;
        Ok(())
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.acceptor.lock().clone()
    }
}

async fn acceptor_for(identity: Identity) -> Result<TlsAcceptor> {
    let config = blocking::FILES.try_run(move || server_config(&identity)).await??;
    Ok(Arc::new(config).into())
}

fn server_config(Identity { cert, key }: &Identity) -> Result<ServerConfig> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(cert)?).collect();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    let chain = chain.ok_or_else(|| unusable(cert, "it is not a certificate in PEM format"))?;
    let private = PrivateKeyDer::from_pem_slice(&read(key)?)
        .map_err(|_| unusable(key, "it is not an unencrypted private key in PEM format"))?;
    #[allow(deprecated, reason = "the NATS client uses ring too, and it is far quicker to build")]
    let provider = Arc::new(crypto::ring::default_provider());
    ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private))
        .map_err(|error| {
            unusable(key, format_args!("it cannot be used with {}: {error}", cert.display()))
        })
}

fn read(path: &Path) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut text))
        .map_err(|error| unusable(path, error))?;
    if text.len() > MAX_FILE_BYTES {
        return Err(unusable(path, "it is larger than 1 MiB"));
    }
    Ok(without_byte_order_mark(&text).to_vec())
}

fn unusable(path: &Path, why: impl Display) -> Failure {
    Fault::Script.because(format!("web: {}: {why}", path.display()))
}
