//! Who is asking, and what they may do.

use std::fmt;
use std::net::SocketAddr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Modbus,
    ModbusRtu,
    Opcua,
    Http,
    Local,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Viewer,
    Engineer,
}

#[derive(Clone, Debug)]
pub struct Caller {
    pub protocol: Protocol,
    pub peer: Option<SocketAddr>,
    pub role: Role,
    /// Who has logged in; for the process itself, what set it off.
    pub user: Option<String>,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Protocol::Modbus => "modbus",
            Protocol::ModbusRtu => "modbus_rtu",
            Protocol::Opcua => "opcua",
            Protocol::Http => "http",
            Protocol::Local => "local",
        }
    }
}

impl Caller {
    pub fn anonymous(protocol: Protocol, listener: SocketAddr, peer: Option<SocketAddr>) -> Caller {
        let role = if listener.ip().to_canonical().is_loopback() { Role::Engineer } else { Role::Viewer };
        Caller { protocol, peer, role, user: None }
    }

    pub fn serial(read_only: bool) -> Caller {
        Caller {
            protocol: Protocol::ModbusRtu,
            peer: None,
            user: None,
            role: if read_only { Role::Viewer } else { Role::Engineer },
        }
    }

    pub fn local(cause: &str) -> Caller {
        Caller { protocol: Protocol::Local, peer: None, role: Role::Engineer, user: Some(cause.to_owned()) }
    }

    pub fn may_write(&self) -> bool {
        self.role > Role::Viewer
    }
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.protocol.name())?;
        self.user.iter().try_for_each(|user| write!(f, " {user}"))?;
        self.peer.map_or(Ok(()), |peer| write!(f, " {peer}"))
    }
}
