//! Certificates and OPC UA security, for the servers and the client.

use std::path::{Path, PathBuf};

use super::access::Secret;
use super::section::{Key, Section, Shape};
use crate::source::diagnostic::Report;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Security {
    None,
    Sign,
    Encrypt,
}

#[derive(Clone, Debug, PartialEq)]
pub struct KeyPair {
    pub certificate: PathBuf,
    pub private_key: PathBuf,
}

/// How the gateway logs in to an upstream server.
#[derive(Clone, Debug, PartialEq)]
pub struct Upstream {
    pub security: Security,
    /// `None` for the strongest that the server offers.
    pub policy: Option<&'static str>,
    pub login: Option<(String, Secret)>,
}

pub const MODES: &[&str] = &["none", "sign", "encrypt"];
/// The weakest first.
pub const POLICIES: &[&str] = &["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"];
pub const CERTIFICATE: Key =
    Key("certificate", Shape::Text, "Your own certificate: a .pem file, or for OPC UA a .der file too.");
pub const PRIVATE_KEY: Key = Key("private_key", Shape::Text, "Its key, as PEM.");

impl Security {
    pub fn named(name: &str) -> Security {
        match name {
            "sign" => Security::Sign,
            "encrypt" => Security::Encrypt,
            _ => Security::None,
        }
    }
}

impl KeyPair {
    pub fn read(section: &Section, folder: &Path, report: &mut Report) -> Option<Self> {
        let owner = section.entry("certificate").or(section.entry("private_key"))?.key.span;
        let [certificate, private_key] = ["certificate", "private_key"]
            .map(|key| Some(folder.join(section.require(key, owner, report)?.text(report)?)));
        Some(Self { certificate: certificate?, private_key: private_key? })
    }
}

impl Upstream {
    pub fn read(device: &Section, report: &mut Report) -> Self {
        let owner = device.entry("user").or(device.entry("password")).map(|entry| entry.key.span);
        owner.into_iter().for_each(|owner| _ = ["user", "password"].map(|key| device.require(key, owner, report)));
        let is_secured = owner.is_some() || device.get("policy").is_some();
        let security = device
            .choice("security", report)
            .map_or(if is_secured { Security::Encrypt } else { Security::None }, Security::named);
        if security == Security::None {
            device.forbid(&["user", "policy"], "`security: none`, where anyone could pose as the server", report);
        }
        Self {
            security,
            policy: device.choice("policy", report),
            login: device.text("user", report).zip(Secret::read(device, "password", report)),
        }
    }
}
