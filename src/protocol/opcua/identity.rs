//! The gateway's own certificate, which its server and its client share.

use std::fs::{self, File};
use std::io::Write;
use std::net::IpAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ::opcua::crypto::{PrivateKey, X509, X509Data};
use chrono::{TimeDelta, Utc};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::trust::{TrustStore, read_certificate};
use crate::config::KeyPair;
use crate::plant::Plant;

const VALID_DAYS: u32 = 20 * 365;
const LOOK: Duration = Duration::from_secs(1);
/// 2026-01-01. A clock before this has not been set, and is no judge of a certificate.
const EARLIEST_TRUE_TIME: i64 = 1_767_225_600;
/// A clock that is only a little behind mends itself, with no need for clients to trust a new certificate.
const CLOCK_SLACK: TimeDelta = TimeDelta::hours(1);

pub struct Identity {
    pub trust: TrustStore,
    pub uri: String,
    /// What clients are told to connect to.
    pub host: String,
    is_host_chosen: bool,
    supplied: Option<KeyPair>,
    ready: Mutex<Option<KeyPair>>,
    /// What the files that we made hold, in case they are deleted.
    copies: Mutex<Vec<(PathBuf, Vec<u8>, u32)>>,
    renewal: Notify,
}

/// Through a new file, so that a power cut leaves no half of one.
pub(super) fn write_whole(path: &Path, bytes: &[u8], mode: u32) -> Result<(), String> {
    let draft = path.with_extension("new");
    let write = || {
        path.parent().map(fs::create_dir_all).transpose()?;
        let mut file = File::options().write(true).create(true).truncate(true).mode(mode).open(&draft)?;
        file.write_all(bytes).and_then(|()| file.sync_all()).and_then(|()| fs::rename(&draft, path))
    };
    write().map_err(|error| format!("cannot write {}: {error}", path.display()))
}

fn read_key(path: &Path) -> Result<PrivateKey, String> {
    PrivateKey::read_pem_file(path).map_err(|_| format!("cannot read {} as an RSA private key in PEM", path.display()))
}

/// It was made under a wrong clock, or has run out.
fn is_out_of_date(certificate: &X509) -> bool {
    let now = Utc::now();
    let is_early = certificate.not_before().is_ok_and(|start| start > now + CLOCK_SLACK);
    now.timestamp() >= EARLIEST_TRUE_TIME && (is_early || certificate.not_after().is_ok_and(|end| end < now))
}

impl Identity {
    /// `bound` is the address that the server listens on.
    pub fn new(plant: &Plant, state: &Path, bound: Option<IpAddr>) -> Self {
        let server = plant.servers.opcua.as_ref();
        let chosen = server.and_then(|server| server.advertise.as_ref()?.host.clone());
        let own = || {
            bound
                .filter(|address| !address.is_unspecified())
                .map_or_else(|| dns_lookup::get_hostname().unwrap_or("localhost".into()), |address| address.to_string())
        };
        let escape = |byte: u8| {
            if byte.is_ascii_alphanumeric() || b"-._".contains(&byte) {
                char::from(byte).to_string()
            } else {
                format!("%{byte:02X}")
            }
        };
        Self {
            trust: TrustStore::new(state),
            uri: format!("urn:gateway:{}:server", plant.name.bytes().map(escape).collect::<String>()),
            is_host_chosen: chosen.is_some(),
            host: chosen.unwrap_or_else(own),
            supplied: server.and_then(|server| server.keys.clone()),
            ready: Mutex::new(None),
            copies: Mutex::default(),
            renewal: Notify::new(),
        }
    }

    pub fn is_supplied(&self) -> bool {
        self.supplied.is_some()
    }

    /// The files, by absolute paths. Blocks while it makes them.
    pub fn keys(&self) -> Result<KeyPair, String> {
        let mut ready = self.ready.lock();
        if let Some(keys) = &*ready {
            return Ok(keys.clone());
        }
        let folder = self.trust.folder();
        let keys = self.supplied.clone().unwrap_or(KeyPair {
            certificate: folder.join("own/cert.der"),
            private_key: folder.join("private/private.pem"),
        });
        if self.supplied.is_none() {
            self.provide(&keys)?;
            self.remember(&keys);
        }
        self.check(&keys)?;
        let [certificate, private_key] =
            [keys.certificate, keys.private_key].map(|path| std::path::absolute(&path).unwrap_or(path));
        Ok(ready.insert(KeyPair { certificate, private_key }).clone())
    }

    fn remember(&self, keys: &KeyPair) {
        let copy = |(path, mode): (&PathBuf, u32)| Some((path.clone(), fs::read(path).ok()?, mode));
        *self.copies.lock() =
            [(&keys.private_key, 0o600), (&keys.certificate, 0o644)].into_iter().filter_map(copy).collect();
    }

    /// For ever: writes our own key and certificate again if their folder has gone, and issues the
    /// certificate again if the clock is put right.
    pub async fn keep(&self) {
        loop {
            tokio::time::sleep(LOOK).await;
            let Some(keys) = self.ready.try_lock().and_then(|ready| ready.clone()).filter(|_| !self.is_supplied())
            else {
                continue;
            };
            tokio::task::block_in_place(|| {
                let copies = self.copies.lock().clone();
                if !self.trust.folder().exists()
                    && copies.iter().all(|(path, bytes, mode)| write_whole(path, bytes, *mode).is_ok())
                {
                    ["trusted", "rejected"].iter().for_each(|name| _ = fs::create_dir(self.trust.folder().join(name)));
                    tracing::warn!(
                        "the OPC UA certificate was deleted, and is saved again; others' must be trusted again"
                    );
                }
                if read_certificate(&keys.certificate).is_ok_and(|own| is_out_of_date(&own))
                    && self.provide(&keys).is_ok()
                {
                    self.remember(&keys);
                    self.renewal.notify_one();
                }
            });
        }
    }

    /// Resolves when the certificate has been issued again.
    pub async fn renewed(&self) {
        self.renewal.notified().await;
    }

    /// It is issued again, for the same key, only if it is out of date or lacks a name that the config asks for.
    fn provide(&self, keys: &KeyPair) -> Result<(), String> {
        if keys.certificate.exists() {
            let old = read_certificate(&keys.certificate)?;
            let has_names = old.is_application_uri_valid(&self.uri).is_ok()
                && (!self.is_host_chosen || old.is_hostname_valid(&self.host).is_ok());
            if has_names && !is_out_of_date(&old) {
                return Ok(());
            }
            write_whole(&keys.certificate.with_file_name("previous.der"), old.as_byte_string().as_ref(), 0o644)?;
            let why = if has_names { "it is not valid today" } else { "`name` or `opcua.advertise` has changed" };
            tracing::warn!("{why}, so the certificate is issued again, and clients must trust it again");
        } else if !keys.private_key.exists() {
            let key = PrivateKey::new(2048)
                .ok()
                .and_then(|key| key.to_der().ok()?.to_pem("PRIVATE KEY", Default::default()).ok());
            write_whole(&keys.private_key, key.ok_or("cannot make a key")?.as_bytes(), 0o600)?;
        }
        let hosts = vec![self.host.clone(), dns_lookup::get_hostname().unwrap_or("localhost".into())];
        let names = X509Data::alt_host_names(&self.uri, Some(hosts), true, false, false);
        let subject = X509Data {
            key_size: 2048,
            common_name: "gateway".into(),
            organization: "gateway".into(),
            organizational_unit: String::new(),
            country: String::new(),
            state: String::new(),
            alt_host_names: names,
            certificate_duration_days: VALID_DAYS,
        };
        write_whole(
            &keys.certificate,
            X509::from_pkey(&read_key(&keys.private_key)?, &subject)?.as_byte_string().as_ref(),
            0o644,
        )
    }

    fn check(&self, keys: &KeyPair) -> Result<(), String> {
        let (certificate, key, file) = (
            ::opcua::crypto::CertificateStore::read_cert(&keys.certificate).map_err(|_| {
                format!(
                    "cannot read {} as one certificate, without its issuers, in a .der or .pem file",
                    keys.certificate.display()
                )
            })?,
            read_key(&keys.private_key)?,
            keys.certificate.display(),
        );
        let mut signature = vec![0; certificate.key_length().unwrap_or(0) / 8];
        let is_pair = signature.len() == ::opcua::crypto::KeySize::size(&key)
            && key
                .sign_sha256(b"", &mut signature)
                .and_then(|_| certificate.public_key()?.verify_sha256(b"", &signature))
                .unwrap_or(false);
        if !is_pair {
            return Err(format!("{} is not the key of {file}", keys.private_key.display()));
        }
        let faults = [
            certificate
                .is_application_uri_valid(&self.uri)
                .is_err()
                .then(|| format!("does not have the application URI {} as its first name", self.uri)),
            certificate
                .is_hostname_valid(&self.host)
                .is_err()
                .then(|| format!("does not name the advertised host, {}: see `opcua.advertise`", self.host)),
            certificate.is_time_valid(&Utc::now()).is_err().then(|| "is not valid today".to_owned()),
        ];
        faults
            .iter()
            .flatten()
            .for_each(|fault| tracing::warn!("clients may refuse the OPC UA certificate: {file} {fault}"));
        Ok(())
    }
}
