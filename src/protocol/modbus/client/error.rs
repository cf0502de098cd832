//! Why a request failed, in words for the person who must mend it.

use crate::value::Time;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum RequestError {
    #[error("{0}")]
    Connect(String),
    #[error("the connection broke: {0}")]
    Broken(String),
    #[error("no answer within {0}")]
    Timeout(Time),
    #[error("{0}")]
    BadReply(String),
    #[error("exception {code:02X}: {meaning}", code = .0, meaning = meaning(*.0))]
    Exception(u8),
}

fn meaning(code: u8) -> &'static str {
    match code {
        0x01 => "the device does not have this function",
        0x02 => "the device does not have this address",
        0x03 => "the device does not take this value or quantity",
        0x04 => "the device failed",
        0x05 | 0x06 => "the device is busy",
        0x0A => "the converter has no path to this unit",
        0x0B => "the unit behind the converter does not answer, or its value is bad",
        _ => "the device refused",
    }
}

impl RequestError {
    /// Its label in the metrics.
    pub fn kind(&self) -> &'static str {
        match self {
            RequestError::Connect(_) | RequestError::Broken(_) => "connection",
            RequestError::Timeout(_) => "timeout",
            RequestError::BadReply(_) => "bad_reply",
            RequestError::Exception(_) => "exception",
        }
    }

    /// Whether the device itself said no, which shows that it is there.
    pub fn is_refusal(&self) -> bool {
        matches!(self, RequestError::Exception(code) if !matches!(code, 0x0A | 0x0B))
    }

    pub fn is_worth_retrying(&self) -> bool {
        !matches!(self, RequestError::Connect(_))
            && (!self.is_refusal() || matches!(self, RequestError::Exception(0x05 | 0x06)))
    }
}
