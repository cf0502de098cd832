//! Who is asking, and what they may do: decided here for every protocol.

use std::fmt;
use std::net::SocketAddr;

use super::{Handle, WriteError, log_refusal};
use crate::config::Role;
use crate::plant::Plant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Modbus,
    ModbusRtu,
    Opcua,
    Http,
    Mqtt,
    Local,
}

#[derive(Clone, Debug)]
pub struct Caller {
    pub protocol: Protocol,
    pub peer: Option<SocketAddr>,
    /// Who has logged in; for the process itself, what set it off.
    pub user: Option<String>,
    /// The user's, at the login.
    pub stamp: u64,
    /// It came through a listener on loopback, or a serial line that takes writes.
    is_near: bool,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Protocol::Modbus => "modbus",
            Protocol::ModbusRtu => "modbus_rtu",
            Protocol::Opcua => "opcua",
            Protocol::Http => "http",
            Protocol::Mqtt => "mqtt",
            Protocol::Local => "local",
        }
    }
}

impl Caller {
    pub fn anonymous(protocol: Protocol, listener: SocketAddr, peer: Option<SocketAddr>) -> Caller {
        Caller { protocol, peer, user: None, stamp: 0, is_near: listener.ip().to_canonical().is_loopback() }
    }

    pub fn serial(read_only: bool) -> Caller {
        Caller { protocol: Protocol::ModbusRtu, peer: None, user: None, stamp: 0, is_near: !read_only }
    }

    /// The broker does not say which of its clients it is.
    pub fn mqtt() -> Caller {
        Caller { protocol: Protocol::Mqtt, peer: None, user: None, stamp: 0, is_near: false }
    }

    pub fn local(cause: &str) -> Caller {
        Caller { protocol: Protocol::Local, peer: None, user: Some(cause.to_owned()), stamp: 0, is_near: true }
    }

    /// Worked out for each request, so that a reload applies to those who are connected.
    pub fn role(&self, plant: &Plant) -> Role {
        let (access, operator_if) = (&plant.access, |may_write| if may_write { Role::Operator } else { Role::Viewer });
        match (self.protocol, &self.user) {
            (Protocol::Local, _) => Role::Engineer,
            (Protocol::Mqtt, _) => operator_if(plant.mqtt.as_ref().is_some_and(|mqtt| mqtt.commands)),
            (Protocol::ModbusRtu, _) => operator_if(self.is_near),
            (Protocol::Modbus, _) => {
                operator_if(match plant.servers.modbus.as_ref().and_then(|server| server.write_from.as_ref()) {
                    Some(networks) => self
                        .peer
                        .is_some_and(|peer| networks.iter().any(|network| network.contains(&peer.ip().to_canonical()))),
                    None => self.is_near,
                })
            }
            (_, Some(name)) => access
                .users
                .iter()
                .find(|user| user.name == *name && user.stamp == self.stamp)
                .map_or(Role::Nobody, |user| user.role),
            (_, None) => access.anonymous.unwrap_or(match self.is_near {
                _ if !access.users.is_empty() => Role::Nobody,
                true => Role::Engineer,
                false => Role::Viewer,
            }),
        }
    }

    /// The setting that would give it the role `needed`.
    fn remedy(&self, needed: Role) -> String {
        let role = needed.name();
        match (self.protocol, &self.user, self.peer) {
            (Protocol::Modbus, _, Some(peer)) => {
                format!("`modbus: {{write_from: [{}]}}` would allow it", peer.ip().to_canonical())
            }
            (Protocol::Mqtt, ..) => "`mqtt.commands: true` would allow it".to_owned(),
            (Protocol::ModbusRtu, ..) => "`modbus.rtu.read_only: false` would allow it".to_owned(),
            (_, Some(user), _) => format!("`users.{user}.role: {role}` would allow it"),
            _ => format!("a login from `users:`, or `anonymous: {role}`, would allow it"),
        }
    }
}

/// Whether `new` would let a client of this listener that has not logged in do more than `old` does.
pub(super) fn opens_up(protocol: Protocol, listener: SocketAddr, old: &Plant, new: &Plant) -> bool {
    let anybody = Caller::anonymous(protocol, listener, None);
    let writers = |plant: &Plant| plant.servers.modbus.as_ref().and_then(|server| server.write_from.clone());
    let hosts = |plant: &Plant| plant.servers.http.as_ref().map(|server| server.hosts.clone()).unwrap_or_default();
    let (before, after) = (anybody.role(old), anybody.role(new));
    after > before
        || match protocol {
            Protocol::Modbus => {
                let (had, has) = (writers(old).unwrap_or_default(), writers(new).unwrap_or_default());
                before < Role::Operator
                    && has.iter().any(|network| !had.iter().any(|earlier| earlier.contains(network)))
            }
            Protocol::Http => after >= Role::Operator && hosts(new).iter().any(|host| !hosts(old).contains(host)),
            _ => false,
        }
}

impl Handle {
    /// Servers ask early where their protocol orders its errors.
    pub fn require(&self, caller: &Caller, needed: Role) -> Result<(), WriteError> {
        if caller.role(&self.image().plant) >= needed {
            return Ok(());
        }
        let why = format!("this takes the role {}; {}", needed.name(), caller.remedy(needed));
        log_refusal(caller.peer, caller, &why);
        Err(WriteError::Denied(why))
    }
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.protocol.name(), self.user.as_deref().unwrap_or("anonymous"))?;
        self.peer.map_or(Ok(()), |peer| write!(f, " {peer}"))
    }
}
