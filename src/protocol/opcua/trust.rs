//! The certificates of others: a file each, which is looked for at every new session and every request.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use ::opcua::crypto::{CertificateStore, X509};
use ::opcua::types::StatusCode;
use sha2::{Digest, Sha256};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, CertificateRevocationListDer};

use super::authorities::{self, Claim, Distrust};
use super::chain::Chain;
use super::identity::write_whole;
use super::revocations::Revocations;
use crate::source::text_file;

const LOOK: Duration = Duration::from_millis(500);
const REFUSED_KEPT: usize = 100;
/// How often the dates of a session that an authority vouches for are checked again.
const RECHECK: Duration = Duration::from_secs(60);
const AUTHORITIES: &str = "authorities";
const LISTS: &str = "revoked";

#[derive(Clone)]
pub struct TrustStore {
    state: PathBuf,
}

/// Why a certificate is trusted, so that this can be seen to end.
pub struct Trusted {
    chain: Chain,
    claim: Claim,
    /// Where it is if it is trusted by itself.
    file: PathBuf,
    /// What the authorities last said, when, and when their folders had then last changed.
    verdict: Option<(bool, Instant, [Option<SystemTime>; 2])>,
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

    pub fn authorities(&self) -> Vec<Known> {
        self.files(AUTHORITIES).into_iter().filter_map(Known::read).collect()
    }

    fn file_in(&self, list: &str, certificate: &X509) -> PathBuf {
        let name = CertificateStore::cert_file_name(certificate);
        // A stranger chooses the first part.
        let is_fit = name.len() <= 255 && !name.contains('\0');
        self.folder().join(list).join(if is_fit {
            name
        } else {
            format!("{}.der", certificate.thumbprint().as_hex_string())
        })
    }

    /// One that nobody vouches for is kept among the refused.
    pub fn check(&self, chain: &Chain, claim: Claim) -> Result<Trusted, Distrust> {
        let (leaf, der) = (&chain.leaf, chain.leaf.as_byte_string());
        let (file, refusal) = (self.file_in("trusted", leaf), self.file_in("rejected", leaf));
        let verdict = if !read_certificate(&file).is_ok_and(|known| known.as_byte_string() == der) {
            self.ask_authorities(chain, &claim).unwrap_or_else(|| {
                _ = refusal.exists() || write_whole(&refusal, der.as_ref(), 0o644).is_ok();
                Err((StatusCode::BadCertificateUntrusted, "is unknown and untrusted".into()))
            })
        } else if refusal.exists() {
            Err((StatusCode::BadCertificateUntrusted, "is among both the trusted and the refused".into()))
        } else if claim.host.is_some() {
            // A device's clock and certificate are often years out.
            Ok(())
        } else {
            leaf.is_time_valid(&chrono::Utc::now())
                .or(Err((StatusCode::BadCertificateTimeInvalid, "is not valid today".into())))
        };
        verdict.map_err(|(status, why)| {
            (status, format!("its OPC UA certificate {} {why}", leaf.thumbprint().as_hex_string()))
        })?;
        _ = std::fs::remove_file(refusal);
        Ok(Trusted { chain: chain.clone(), claim, file, verdict: None })
    }

    /// Each with what it holds.
    fn contents(&self, list: &str, extension: &str) -> impl Iterator<Item = (PathBuf, Vec<u8>)> {
        let files =
            self.files(list).into_iter().filter(move |file| file.extension().is_some_and(|own| own == extension));
        files.map(|file| (file.clone(), std::fs::read(file).unwrap_or_default()))
    }

    fn ask_authorities(&self, chain: &Chain, claim: &Claim) -> Option<Result<(), Distrust>> {
        let authorities = Vec::from_iter(self.contents(AUTHORITIES, "der").map(|(_, der)| der));
        let lists = Vec::from_iter(self.contents(LISTS, "crl").map(|(_, der)| Revocations::parse(&der).ok()));
        authorities::check(chain, claim, &authorities, &lists)
    }

    pub fn still_trusts(&self, trusted: &mut Trusted) -> bool {
        if trusted.file.exists() {
            return true;
        }
        let changed = [AUTHORITIES, LISTS]
            .map(|list| self.folder().join(list).metadata().and_then(|folder| folder.modified()).ok());
        trusted.verdict.take_if(|(_, at, seen)| at.elapsed() > RECHECK || *seen != changed);
        let ask = || (self.ask_authorities(&trusted.chain, &trusted.claim) == Some(Ok(())), Instant::now(), changed);
        trusted.verdict.get_or_insert_with(ask).0
    }

    /// `named` is a thumbprint, or a file of a certificate or of revocation lists. Returns a line for each thing done.
    pub fn accept(&self, named: &str, as_authority: bool) -> Result<Vec<String>, String> {
        let source = if Path::new(named).is_file() {
            named.into()
        } else if as_authority {
            // Anyone can have a certificate refused, and any name in it.
            return Err(format!(
                "there is no file `{named}`: an authority is added from its file, not by a thumbprint"
            ));
        } else {
            find(self.refused().into_iter().chain(self.trusted()), named)?
        };
        let bytes = text_file::read_pem_or_der(&source)?;
        let mut lists =
            Vec::from_iter(CertificateRevocationListDer::pem_slice_iter(&bytes).flatten().map(|list| list.to_vec()));
        let certificates =
            Vec::from_iter(read_chain(&bytes).into_iter().take(if as_authority { usize::MAX } else { 1 }));
        if certificates.is_empty() && lists.is_empty() {
            Revocations::parse(&bytes)
                .map_err(|why| format!("{} is not a certificate, and {why}", source.display()))?;
            lists.push(bytes);
        }
        if let Some(other) =
            certificates.iter().find(|each| as_authority && !authorities::is_authority(each.as_byte_string().as_ref()))
        {
            let thumbprint = other.thumbprint().as_hex_string();
            return Err(format!(
                "{thumbprint} is not an authority's certificate; without --authority it is trusted by itself"
            ));
        }
        let added = certificates.into_iter().map(|certificate| self.add(&certificate, as_authority));
        added.chain(lists.iter().map(|list| self.add_list(list))).collect()
    }

    fn add(&self, certificate: &X509, as_authority: bool) -> Result<String, String> {
        let (der, thumbprint) = (certificate.as_byte_string(), certificate.thumbprint().as_hex_string());
        write_whole(
            &self.file_in(if as_authority { AUTHORITIES } else { "trusted" }, certificate),
            der.as_ref(),
            0o644,
        )?;
        let refusal = self.file_in("rejected", certificate);
        if refusal.exists() {
            std::fs::remove_file(&refusal).map_err(|error| format!("cannot remove {}: {error}", refusal.display()))?;
        }
        Ok(format!("trusted {thumbprint}{}", if as_authority { " as an authority" } else { "" }))
    }

    /// The list of an issuer that only peers send is checked when they do.
    fn add_list(&self, der: &[u8]) -> Result<String, String> {
        let list = Revocations::parse(der)?;
        let (issuer, named) =
            (list.issuer(), Vec::from_iter(self.contents(AUTHORITIES, "der").filter(|(_, der)| list.names(der))));
        let signer = named.iter().map(|(_, der)| der).find(|der| list.is_signed_by(der));
        let is_signers = |other: &Revocations| signer.is_some_and(|signer| other.is_signed_by(signer));
        let others = self
            .contents(LISTS, "crl")
            .filter_map(|(file, der)| Some((file, Revocations::parse(&der).ok().filter(is_signers)?.rank())));
        let (file, others) =
            (self.folder().join(LISTS).join(format!("{:.16x}.crl", Sha256::digest(der))), Vec::from_iter(others));
        if signer.is_none() && !named.is_empty() {
            return Err(format!("this revocation list is not signed by the authority {issuer:?}"));
        } else if list.is_from_the_future() {
            return Err("this revocation list is dated in the future".into());
        } else if others.iter().any(|(_, rank)| *rank > list.rank()) {
            return Err(format!("there is already a later revocation list of {issuer:?}"));
        }
        write_whole(&file, der, 0o644)?;
        others.iter().filter(|(other, _)| *other != file).for_each(|(other, _)| _ = std::fs::remove_file(other));
        let aside = if signer.is_none() {
            ", which is not among the authorities: it counts for peers that send that issuer"
        } else {
            ""
        };
        Ok(format!("took the revocation list of {issuer:?}{aside}"))
    }

    /// Whether it is trusted by itself, as an authority, or both.
    pub fn revoke(&self, named: &str) -> Result<String, String> {
        let all = || self.trusted().into_iter().chain(self.authorities());
        let thumbprint = read_certificate(&find(all(), named)?)?.thumbprint().as_hex_string();
        for Known { path, .. } in all().filter(|known| known.thumbprint == thumbprint) {
            std::fs::remove_file(&path).map_err(|error| format!("cannot remove {}: {error}", path.display()))?;
        }
        Ok(thumbprint)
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

/// The first, if it has a chain.
pub fn read_certificate(path: &Path) -> Result<X509, String> {
    let bytes = text_file::read_pem_or_der(path)?;
    read_chain(&bytes).into_iter().next().ok_or(format!("{} is not a certificate", path.display()))
}

/// From PEM, or from DER end to end.
fn read_chain(bytes: &[u8]) -> Vec<X509> {
    let pem =
        Vec::from_iter(CertificateDer::pem_slice_iter(bytes).flatten().filter_map(|der| X509::from_der(&der).ok()));
    let Some(Chain { leaf, issuers }) = Chain::parse(bytes) else { return pem };
    [leaf].into_iter().chain(issuers.iter().filter_map(|der| X509::from_der(der).ok())).collect()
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
