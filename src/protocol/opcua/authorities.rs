//! Trust through a certificate authority.

use ::opcua::crypto::X509;
use ::opcua::types::StatusCode;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use webpki::{EndEntityCert, Error, KeyUsage};
use x509_cert::der::Decode;
use x509_cert::ext::pkix::BasicConstraints;

use super::chain::Chain;
use super::revocations::Revocations;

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

/// `None` if none of `authorities`, which are in DER, has issued it.
pub fn check(
    chain: &Chain,
    claim: &Claim,
    authorities: &[Vec<u8>],
    lists: &[Option<Revocations>],
) -> Option<Result<(), Distrust>> {
    let der = CertificateDer::from(chain.leaf.as_byte_string().as_ref().to_vec());
    let leaf = EndEntityCert::try_from(&der).ok()?;
    // The verifier takes an authority as it is, whatever its dates.
    let is_current =
        |der: &&Vec<u8>| X509::from_der(der).is_ok_and(|own| own.is_time_valid(&chrono::Utc::now()).is_ok());
    let current = Vec::from_iter(authorities.iter().filter(is_current).map(|der| CertificateDer::from(&der[..])));
    let (anchors, current): (Vec<_>, Vec<_>) =
        current.iter().filter_map(|der| Some((webpki::anchor_from_trusted_cert(der).ok()?, der))).unzip();
    let issuers = Vec::from_iter(chain.issuers.iter().map(|der| CertificateDer::from(&der[..])));
    let usage = if claim.host.is_some() { KeyUsage::server_auth() } else { KeyUsage::client_auth() };
    let path = match leaf.verify_for_usage(
        webpki::ALL_VERIFICATION_ALGS,
        &anchors,
        &issuers,
        UnixTime::now(),
        usage,
        None,
        None,
    ) {
        Ok(path) => path,
        Err(Error::CertExpired { .. } | Error::CertNotValidYet { .. }) if !anchors.is_empty() => {
            return Some(Err((StatusCode::BadCertificateTimeInvalid, "is not valid today".into())));
        }
        Err(error) => {
            let is_ours = anchors.iter().any(|anchor| *anchor.subject == *leaf.issuer());
            return is_ours.then(|| {
                Err((StatusCode::BadCertificateUntrusted, format!("does not check out against its authority: {error}")))
            });
        }
    };
    let mut line = Vec::from_iter(
        [der.to_vec()].into_iter().chain(path.intermediate_certificates().map(|each| each.der().to_vec())),
    );
    line.push(current[anchors.iter().position(|anchor| anchor == path.anchor())?].to_vec());
    // An authority may itself have been issued, and revoked, by another.
    while let Some(above) =
        authorities.iter().find(|other| !line.contains(other) && is_named_issuer(other, &line[line.len() - 1]))
    {
        line.push(above.clone());
    }
    let verdict = line.windows(2).try_for_each(|pair| Revocations::check(lists, &pair[0], &pair[1]));
    let names_host =
        |host: &str| ServerName::try_from(host).is_ok_and(|name| leaf.verify_is_valid_for_subject_name(&name).is_ok());
    Some(match (verdict, &claim.host) {
        (Err(distrust), _) => Err(distrust),
        _ if !leaf.valid_uri_names().any(|uri| uri == claim.uri) => {
            Err((StatusCode::BadCertificateUriInvalid, "does not have the application URI that its owner gives".into()))
        }
        (_, Some(host)) if !names_host(host) => {
            Err((StatusCode::BadCertificateHostNameInvalid, format!("does not name the host {host}")))
        }
        _ => Ok(()),
    })
}

fn is_named_issuer(issuer: &[u8], issued: &[u8]) -> bool {
    let [issuer, issued] =
        [issuer, issued].map(|der| x509_cert::Certificate::from_der(der).ok().map(|own| own.tbs_certificate));
    issuer
        .zip(issued)
        .is_some_and(|(issuer, issued)| issuer.subject == issued.issuer && issued.subject != issued.issuer)
}
