//! The certificates of others: a file each, which the OPC UA library looks for at every new session.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ::opcua::crypto::{CertificateStore, X509};

const LOOK: Duration = Duration::from_millis(500);
const REFUSED_KEPT: usize = 100;

#[derive(Clone)]
pub struct TrustStore {
    state: PathBuf,
}

pub struct Known {
    pub thumbprint: String,
    pub subject: String,
    pub expires: String,
    path: PathBuf,
}

impl TrustStore {
    pub fn new(state: &Path) -> Self {
        Self { state: state.to_owned() }
    }

    pub fn folder(&self) -> PathBuf {
        self.state.join("pki")
    }

    /// The oldest first.
    fn files(&self, list: &str) -> Vec<PathBuf> {
        let mut files: Vec<_> = std::fs::read_dir(self.folder().join(list)).into_iter().flatten().flatten().collect();
        files.sort_by_cached_key(|file| file.metadata().and_then(|file| file.modified()).ok());
        files.iter().map(std::fs::DirEntry::path).collect()
    }

    pub fn trusted(&self) -> Vec<Known> {
        self.files("trusted").into_iter().filter_map(Known::read).collect()
    }

    pub fn refused(&self) -> Vec<Known> {
        self.files("rejected").into_iter().filter_map(Known::read).collect()
    }

    pub fn file_of(&self, certificate: &X509) -> PathBuf {
        self.folder().join("trusted").join(CertificateStore::cert_file_name(certificate))
    }

    /// Returns its thumbprint.
    pub fn accept(&self, named: &str) -> Result<String, String> {
        let source = if Path::new(named).is_file() {
            named.into()
        } else {
            find(self.refused().into_iter().chain(self.trusted()), named)?
        };
        let certificate = read_certificate(&source)?;
        let file = self.file_of(&certificate);
        CertificateStore::new(&self.folder()).ensure_pki_path()?;
        std::fs::write(&file, certificate.as_byte_string())
            .map_err(|error| format!("cannot write {}: {error}", file.display()))?;
        let refusal = self.folder().join("rejected").join(CertificateStore::cert_file_name(&certificate));
        if refusal.exists() {
            std::fs::remove_file(&refusal).map_err(|error| format!("cannot remove {}: {error}", refusal.display()))?;
        }
        Ok(certificate.thumbprint().as_hex_string())
    }

    pub fn revoke(&self, named: &str) -> Result<String, String> {
        let file = find(self.trusted().into_iter(), named)?;
        let thumbprint = read_certificate(&file)?.thumbprint().as_hex_string();
        std::fs::remove_file(&file)
            .map(|()| thumbprint)
            .map_err(|error| format!("cannot remove {}: {error}", file.display()))
    }

    /// Logs how to trust each certificate that is refused, and keeps strangers from filling the disk with them.
    pub async fn watch(self) {
        let (state, mut told) = (std::path::absolute(&self.state).unwrap_or_default(), HashSet::new());
        loop {
            tokio::task::block_in_place(|| {
                let files = self.files("rejected");
                let (old, kept) = files.split_at(files.len().saturating_sub(REFUSED_KEPT));
                old.iter().for_each(|file| _ = std::fs::remove_file(file));
                told.retain(|file| kept.contains(file));
                for Known { thumbprint, subject, path, .. } in kept
                    .iter()
                    .filter(|file| !told.contains(*file))
                    .cloned()
                    .filter_map(Known::read)
                    .collect::<Vec<_>>()
                {
                    tracing::warn!(
                        subject,
                        "an OPC UA certificate is refused; to trust it, run: gateway trust accept {thumbprint} --state-dir '{}'",
                        state.display()
                    );
                    told.insert(path);
                }
            });
            tokio::time::sleep(LOOK).await;
        }
    }
}

pub fn read_certificate(path: &Path) -> Result<X509, String> {
    let bytes = std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    X509::from_der(&bytes)
        .or_else(|_| X509::from_pem(&bytes))
        .map_err(|_| format!("{} is not a certificate", path.display()))
}

fn find(all: impl Iterator<Item = Known>, named: &str) -> Result<PathBuf, String> {
    let digits = named.replace([':', ' '], "").to_ascii_lowercase();
    let found: Vec<Known> = all.filter(|known| digits.len() >= 8 && known.thumbprint.starts_with(&digits)).collect();
    let is_one = |first: &&Known| found.iter().all(|other| other.thumbprint == first.thumbprint);
    found
        .first()
        .filter(is_one)
        .map(|known| known.path.clone())
        .ok_or(format!("`{named}` is not the start of one certificate's thumbprint; `gateway trust list` shows them"))
}

impl Known {
    fn read(path: PathBuf) -> Option<Known> {
        let certificate = read_certificate(&path).ok()?;
        let expires = certificate.not_after().map(|end| end.format("%Y-%m-%d").to_string()).unwrap_or_default();
        Some(Known {
            thumbprint: certificate.thumbprint().as_hex_string(),
            subject: certificate.subject_name(),
            expires,
            path,
        })
    }
}
