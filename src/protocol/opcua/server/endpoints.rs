//! What the server offers, and the services that tell a client so.

use std::sync::Arc;

use ::opcua::crypto::SecurityPolicy;
use ::opcua::types::{
    ApplicationDescription, ApplicationType, ByteString, EndpointDescription, MessageSecurityMode, UAString,
    UserTokenPolicy, UserTokenType,
};

use super::limits;
use super::sessions::Peer;
use super::state::Server;
use super::wire::{Outcome, Reader, Writer};
use crate::config::{Role, Security};
use crate::plant::Plant;
use crate::protocol::opcua::chain::Keys;
use crate::protocol::opcua::{Identity, message_mode};
use crate::runtime::{Caller, Protocol};

pub const PRODUCT: &str = "gateway";
pub const PRODUCT_URI: &str = "urn:gateway";
pub const TRANSPORT: &str = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary";
pub const ANONYMOUS: &str = "anonymous";
/// Each with its rank among them.
const POLICIES: [(SecurityPolicy, u8); 3] = [
    (SecurityPolicy::Basic256Sha256, 4),
    (SecurityPolicy::Aes128Sha256RsaOaep, 2),
    (SecurityPolicy::Aes256Sha256RsaPss, 5),
];

#[derive(Clone)]
pub struct Endpoints {
    pub application: ApplicationDescription,
    pub namespace: String,
    /// Without them there is no security, and no way to take a password.
    pub keys: Option<Arc<Keys>>,
    url: UAString,
    modes: Vec<Security>,
}

/// How a password is encrypted on a channel of this policy, and the id of that.
pub fn password_policy(channel: SecurityPolicy) -> (SecurityPolicy, &'static str) {
    match channel {
        SecurityPolicy::None => (SecurityPolicy::Basic256Sha256, "userpass_rsa_oaep"),
        SecurityPolicy::Aes256Sha256RsaPss => (channel, "userpass_rsa_oaep_sha256"),
        _ => (channel, "userpass_rsa_oaep"),
    }
}

impl Endpoints {
    /// `port` is the one that the server listens on.
    pub fn new(plant: &Plant, identity: &Identity, keys: Option<Keys>, port: u16) -> Self {
        let config = plant.servers.opcua.as_ref();
        let advertised = config.and_then(|config| config.advertise.as_ref()).map(|advertised| advertised.port);
        let host = if identity.host.contains(':') { format!("[{}]", identity.host) } else { identity.host.clone() };
        let url = UAString::from(format!("opc.tcp://{host}:{}/", advertised.filter(|port| *port != 0).unwrap_or(port)));
        let application = ApplicationDescription {
            application_uri: identity.uri.as_str().into(),
            product_uri: PRODUCT_URI.into(),
            application_name: format!("{PRODUCT} {}", plant.name).into(),
            application_type: ApplicationType::Server,
            discovery_urls: Some(vec![url.clone()]),
            ..ApplicationDescription::default()
        };
        let modes = config.map(|config| config.security.clone()).unwrap_or_default();
        Self { application, namespace: format!("urn:gateway:{}", plant.name), keys: keys.map(Arc::new), url, modes }
    }

    /// Each with its security level.
    pub fn offered(&self) -> impl Iterator<Item = (SecurityPolicy, MessageSecurityMode, u8)> {
        self.modes.iter().flat_map(|&mode| {
            let (policies, more): (&[_], _) = match mode {
                Security::None => (&[(SecurityPolicy::None, 0)], 0),
                _ if self.keys.is_none() => (&[], 0),
                Security::Sign => (&POLICIES, 0),
                Security::Encrypt => (&POLICIES, 10),
            };
            policies.iter().map(move |(policy, level)| (*policy, message_mode(mode), level + more))
        })
    }

    pub fn offers(&self, policy: SecurityPolicy, mode: MessageSecurityMode) -> bool {
        self.offered().any(|offer| (offer.0, offer.1) == (policy, mode))
    }

    pub fn certificate(&self) -> ByteString {
        self.keys.as_ref().map(|keys| keys.certificate.as_byte_string()).unwrap_or_default()
    }
}

impl Server {
    pub fn stranger(&self, peer: &Peer) -> Caller {
        Caller::anonymous(Protocol::Opcua, self.address, Some(peer.address))
    }

    pub fn describe_endpoints(&self, peer: &Peer) -> Vec<EndpointDescription> {
        let (plant, endpoints) = (self.handle.plant(), &self.endpoints);
        let takes_passwords = endpoints.keys.is_some() && !plant.access.users.is_empty();
        let takes_anybody = self.stranger(peer).role(&plant) >= Role::Viewer;
        let describe = |(policy, security_mode, security_level): (SecurityPolicy, _, _)| {
            let (encryption, id) = password_policy(policy);
            let login = takes_passwords.then(|| UserTokenPolicy {
                policy_id: id.into(),
                token_type: UserTokenType::UserName,
                security_policy_uri: encryption.to_uri().into(),
                ..Default::default()
            });
            let anonymous = takes_anybody.then(|| UserTokenPolicy {
                policy_id: ANONYMOUS.into(),
                token_type: UserTokenType::Anonymous,
                ..Default::default()
            });
            EndpointDescription {
                endpoint_url: endpoints.url.clone(),
                server: endpoints.application.clone(),
                server_certificate: endpoints.certificate(),
                security_mode,
                security_policy_uri: policy.to_uri().into(),
                user_identity_tokens: Some(login.into_iter().chain(anonymous).collect()),
                transport_profile_uri: TRANSPORT.into(),
                security_level,
            }
        };
        endpoints.offered().map(describe).collect()
    }
}

/// Both requests have a URL, locales, and a list that `own` must be in unless it is empty.
fn is_asked_for(reader: &mut Reader, own: &str) -> Outcome<bool> {
    reader.take::<UAString>()?;
    reader.list(limits::OPERATIONS, Reader::take::<UAString>)?;
    let wanted = reader.list(limits::OPERATIONS, Reader::take::<UAString>)?;
    Ok(wanted.is_empty() || wanted.iter().any(|uri| uri.as_ref() == own))
}

pub fn get_endpoints(server: &Server, peer: &Peer, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    let endpoints = if is_asked_for(reader, TRANSPORT)? { server.describe_endpoints(peer) } else { Vec::new() };
    writer.list(endpoints, |writer, endpoint| _ = writer.put(&endpoint))
}

pub fn find_servers(server: &Server, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    let own = &server.endpoints.application;
    writer.list(is_asked_for(reader, own.application_uri.as_ref())?.then_some(own), |writer, own| _ = writer.put(own))
}
