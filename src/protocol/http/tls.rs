//! HTTPS with the user's certificate.

use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::config::KeyPair;
use crate::source::text_file::read_pem_or_der;

#[allow(deprecated, reason = "the other provider has post-quantum key exchange, but is far larger")]
pub fn provider() -> Arc<tokio_rustls::rustls::crypto::CryptoProvider> {
    tokio_rustls::rustls::crypto::ring::default_provider().into()
}

pub fn acceptor(KeyPair { certificate, private_key }: &KeyPair) -> Result<TlsAcceptor, String> {
    let chain = CertificateDer::pem_slice_iter(&read_pem_or_der(certificate)?).collect::<Result<_, _>>();
    let chain = chain.map_err(|error| format!("cannot read the certificate {}: {error}", certificate.display()))?;
    // Its error could quote a line of the key.
    let key = PrivateKeyDer::from_pem_slice(&read_pem_or_der(private_key)?)
        .map_err(|_| format!("cannot read {} as a private key in PEM", private_key.display()))?;
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    Ok(Arc::new(config.map_err(|error| format!("cannot serve HTTPS with {}: {error}", certificate.display()))?).into())
}
