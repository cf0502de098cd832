//! Trust through a certificate authority, and the lists of what it has revoked.

use std::time::Duration;

use ::opcua::crypto::X509;
use ::opcua::types::StatusCode;
use sha2::{Digest, Sha256};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use webpki::{
    CertRevocationList, EndEntityCert, Error, ExpirationPolicy, KeyUsage, OwnedCertRevocationList,
    RevocationOptionsBuilder, UnknownStatusPolicy,
};
use x509_cert::der::Decode;
use x509_cert::ext::pkix::BasicConstraints;

use super::chain::Chain;

/// What a peer says that it is.
#[derive(Clone)]
pub struct Claim {
    pub uri: String,
    /// For a server, the name by which it was reached.
    pub host: Option<String>,
}

/// What the peer is told, and why, for the log.
pub type Distrust = (StatusCode, String);

pub fn is_authority(der: &[u8]) -> bool {
    let constraints = x509_cert::Certificate::from_der(der)
        .ok()
        .and_then(|own| own.tbs_certificate.get::<BasicConstraints>().ok()?);
    constraints.is_some_and(|(_, constraints)| constraints.ca)
}

/// For a revocation list: a name that only a list of the same issuer has, who that is, and when it was issued.
pub fn describe_list(der: &[u8]) -> Result<(String, String, Duration), String> {
    let usable = OwnedCertRevocationList::from_der(der)
        .map_err(|error| format!("it cannot be used as a revocation list: {error}"))?;
    let list = x509_cert::crl::CertificateList::from_der(der).map_err(|error| error.to_string())?.tbs_cert_list;
    let name = format!("{:.16x}.crl", Sha256::digest(CertRevocationList::from(usable).issuer()));
    Ok((name, list.issuer.to_string(), list.this_update.to_unix_duration()))
}

/// `None` if none of `authorities` has issued it. They and `lists` are in DER.
pub fn check(chain: &Chain, claim: &Claim, authorities: &[Vec<u8>], lists: &[Vec<u8>]) -> Option<Result<(), Distrust>> {
    let leaf = CertificateDer::from(chain.leaf.as_byte_string().as_ref().to_vec());
    let leaf = EndEntityCert::try_from(&leaf).ok()?;
    // The verifier takes an authority as it is, whatever its dates.
    let is_current =
        |der: &&Vec<u8>| X509::from_der(der).is_ok_and(|own| own.is_time_valid(&chrono::Utc::now()).is_ok());
    let authorities = Vec::from_iter(authorities.iter().filter(is_current).map(|der| CertificateDer::from(&der[..])));
    let anchors = Vec::from_iter(authorities.iter().filter_map(|der| webpki::anchor_from_trusted_cert(der).ok()));
    let issuers = Vec::from_iter(chain.issuers.iter().map(|der| CertificateDer::from(&der[..])));
    let usage = if claim.host.is_some() { KeyUsage::server_auth() } else { KeyUsage::client_auth() };
    let is_ours = |issuer: &[u8]| anchors.iter().any(|anchor| *anchor.subject == *issuer);
    let is_via_ours = |der| EndEntityCert::try_from(der).is_ok_and(|issuer| is_ours(issuer.issuer()));
    if !is_ours(leaf.issuer()) && !issuers.iter().any(is_via_ours) {
        return None;
    }
    let lists = lists.iter().map(|der| OwnedCertRevocationList::from_der(der).map(CertRevocationList::from));
    let verdict = lists.collect::<Result<Vec<_>, _>>().or(Err(Error::UnknownRevocationStatus)).and_then(|lists| {
        let lists = Vec::from_iter(&lists);
        let options = RevocationOptionsBuilder::new(&lists).ok();
        let options = options.map(|options| {
            options.with_status_policy(UnknownStatusPolicy::Allow).with_expiration_policy(ExpirationPolicy::Enforce)
        });
        leaf.verify_for_usage(
            webpki::ALL_VERIFICATION_ALGS,
            &anchors,
            &issuers,
            UnixTime::now(),
            usage,
            options.map(RevocationOptionsBuilder::build),
            None,
        )
        .map(drop)
    });
    let names_host =
        |host: &str| ServerName::try_from(host).is_ok_and(|name| leaf.verify_is_valid_for_subject_name(&name).is_ok());
    Some(match (verdict, &claim.host) {
        (Err(error), _) => Err(explain(&error)),
        _ if !leaf.valid_uri_names().any(|uri| uri == claim.uri) => {
            Err((StatusCode::BadCertificateUriInvalid, "does not have the application URI that its owner gives".into()))
        }
        (_, Some(host)) if !names_host(host) => {
            Err((StatusCode::BadCertificateHostNameInvalid, format!("does not name the host {host}")))
        }
        _ => Ok(()),
    })
}

fn explain(error: &Error) -> Distrust {
    let (status, why) = match error {
        Error::CertExpired { .. } | Error::CertNotValidYet { .. } => {
            (StatusCode::BadCertificateTimeInvalid, "is not valid today")
        }
        Error::CertRevoked => (StatusCode::BadCertificateRevoked, "has been revoked"),
        Error::CrlExpired { .. } | Error::InvalidCrlSignatureForPublicKey | Error::UnknownRevocationStatus => (
            StatusCode::BadCertificateRevocationUnknown,
            "cannot be checked, since its authority's revocation list is out of date or damaged: `gateway trust accept` a new one",
        ),
        other => {
            return (StatusCode::BadCertificateUntrusted, format!("does not check out against its authority: {other}"));
        }
    };
    (status, why.to_owned())
}
