//! TLS with the user's certificates, for HTTPS and for MQTT.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::config::KeyPair;
use crate::source::text_file::read_pem_or_der;

#[allow(deprecated, reason = "the other provider has post-quantum key exchange, but is far larger")]
pub fn provider() -> Arc<tokio_rustls::rustls::crypto::CryptoProvider> {
    tokio_rustls::rustls::crypto::ring::default_provider().into()
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let chain = CertificateDer::pem_slice_iter(&read_pem_or_der(path)?).collect::<Result<_, _>>();
    chain.map_err(|error| format!("cannot read the certificate {}: {error}", path.display()))
}

fn key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    // Its error could quote a line of the key.
    PrivateKeyDer::from_pem_slice(&read_pem_or_der(path)?)
        .map_err(|_| format!("cannot read {} as a private key in PEM", path.display()))
}

/// It trusts those in the file `ca`, or else those whom the system does.
pub fn connector(ca: Option<&Path>, keys: Option<&KeyPair>) -> Result<TlsConnector, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        ca.map_or_else(|| Ok(rustls_native_certs::load_native_certs().certs), certificates)?,
    );
    if roots.is_empty() {
        return Err(ca.map_or("this system trusts no authority; give one with `ca`".into(), |ca| {
            format!("{} has no certificate in PEM", ca.display())
        }));
    }
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let builder = builder.map_err(|error| error.to_string())?.with_root_certificates(roots);
    let config = match keys {
        None => builder.with_no_client_auth(),
        Some(KeyPair { certificate, private_key }) => builder
            .with_client_auth_cert(certificates(certificate)?, key(private_key)?)
            .map_err(|error| format!("cannot use {}: {error}", certificate.display()))?,
    };
    Ok(Arc::new(config).into())
}

pub fn acceptor(KeyPair { certificate, private_key }: &KeyPair) -> Result<TlsAcceptor, String> {
    let (chain, key) = (certificates(certificate)?, key(private_key)?);
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    Ok(Arc::new(config.map_err(|error| format!("cannot serve HTTPS with {}: {error}", certificate.display()))?).into())
}
