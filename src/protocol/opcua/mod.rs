//! OPC UA, as a server and as a client.

mod authorities;
mod chain;
mod client;
mod identity;
mod revocations;
mod server;
mod trust;
mod variant;

pub use client::{drive, probe};
pub use identity::Identity;
pub use server::serve;
pub use trust::TrustStore;

use ::opcua::types::MessageSecurityMode;

use crate::config::Security;

fn message_mode(security: Security) -> MessageSecurityMode {
    match security {
        Security::None => MessageSecurityMode::None,
        Security::Sign => MessageSecurityMode::Sign,
        Security::Encrypt => MessageSecurityMode::SignAndEncrypt,
    }
}
