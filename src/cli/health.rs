//! `gateway health`.

use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::{self, DigitallySignedStruct, SignatureScheme};

use super::Outcome;
use crate::protocol::tls::provider;
use crate::source::diagnostic::Report;

const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Args)]
pub struct Arguments {
    /// The running plant's file, for its `http` settings [default: port 8080]
    #[arg(short, long, env = "GATEWAY_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The host that the gateway was given
    #[arg(long, env = "GATEWAY_BIND", value_name = "HOST", default_value = "127.0.0.1")]
    bind: String,
    /// Also succeed while the logic is stopped or faulted, so that a container is not restarted for that
    #[arg(long)]
    live: bool,
}

pub fn run(arguments: &Arguments) -> Outcome {
    // The file may have been edited since it was loaded, so its other errors do not count.
    let config = arguments.config.as_ref().and_then(|path| crate::config::load(path, &mut Report::silent()));
    let http = config
        .map(|config| config.servers.http.ok_or("the config turns HTTP off, so there is nobody to ask".to_owned()))
        .transpose()?;
    let host =
        http.as_ref().and_then(|http| http.listen.host.as_deref()).unwrap_or(arguments.bind.trim_matches(['[', ']']));
    let port = http.as_ref().map_or(8080, |http| http.listen.port);
    let (path, word) = if arguments.live { ("/livez", "alive") } else { ("/readyz", "ready") };
    let answer = ask(host, port, path, http.as_ref().is_some_and(|http| http.tls.is_some()))
        .map_err(|error| format!("no answer from {host} port {port}: {error}"))?;
    if answer.split(' ').nth(1) != Some("200") {
        return Err(format!("not {word}: {}", answer.lines().last().unwrap_or_default()).into());
    }
    Ok(writeln!(std::io::stdout(), "{word}")?)
}

fn ask(host: &str, port: u16, path: &str, tls: bool) -> Result<String, Box<dyn std::error::Error>> {
    let mut address = (host, port).to_socket_addrs()?.next().ok_or("it has no address")?;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { IpAddr::from(Ipv4Addr::LOCALHOST) } else { Ipv6Addr::LOCALHOST.into() });
    }
    let socket = TcpStream::connect_timeout(&address, PATIENCE)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    if !tls {
        return Ok(exchange(socket, path)?);
    }
    let config = rustls::ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyCertificate))
        .with_no_client_auth();
    Ok(exchange(
        rustls::StreamOwned::new(rustls::ClientConnection::new(config.into(), address.ip().into())?, socket),
        path,
    )?)
}

fn exchange(mut stream: impl Read + Write, path: &str) -> std::io::Result<String> {
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
    let mut answer = String::new();
    stream.take(4096).read_to_string(&mut answer).map(|_| answer)
}

/// Nothing secret is sent, and the certificate is for the name that others use.
#[derive(Debug)]
struct AnyCertificate;

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        provider().signature_verification_algorithms.supported_schemes()
    }
}
