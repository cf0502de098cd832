//! The one door for writes from every protocol.

use std::sync::Arc;

use super::scan_thread::Command;
use super::{Caller, Handle};
use crate::plant::{Part, Plant, VariableId};
use crate::value::Type;

#[derive(Clone, Debug)]
pub struct Write {
    pub part: Part,
    pub words: Vec<u64>,
    /// For a read-modify-write: what the part must still hold.
    pub expected: Option<Vec<u64>>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum WriteError {
    #[error("{0}")]
    Denied(String),
    #[error("`{0}` is read-only: it is not declared `writable: true`")]
    ReadOnly(String),
    #[error("`{0}`: {1}")]
    WrongType(String, String),
    #[error("`{0}`: {1}")]
    OutOfRange(String, String),
    #[error("the device refused the write to `{name}`: {why}")]
    Refused { name: String, why: String, modbus: u8, opcua: Option<u32> },
    #[error("the device `{0}` did not answer the write: {1}")]
    Unanswered(String, String),
    #[error("the value changed while it was being modified")]
    Changed,
    #[error("too many writes are waiting")]
    Busy,
    #[error("the gateway is shutting down")]
    ShuttingDown,
}

impl Write {
    pub fn new(part: Part, words: Vec<u64>) -> Self {
        Self { part, words, expected: None }
    }

    fn check(&self, plant: &Plant) -> Result<(), WriteError> {
        let (ty, name) = (&self.part.ty, || plant.variables.part_name(&self.part));
        if self.words.len() != ty.slots() as usize {
            return Err(WriteError::WrongType(name(), format!("expected a value of type {ty}")));
        }
        if !ty.is_finite(&self.words) {
            return Err(WriteError::OutOfRange(name(), "NaN and infinity cannot be written".into()));
        }
        if let Type::Enum(members) = ty.innermost()
            && let Some(stray) = self.words.iter().find(|word| members.name_of(**word).is_none())
        {
            return Err(WriteError::OutOfRange(name(), format!("{} is not a {}", *stray as i64, members.name)));
        }
        plant.variables[self.part.id]
            .details
            .check_range(ty, &self.words)
            .map_err(|why| WriteError::OutOfRange(name(), why))
    }
}

impl Handle {
    /// Whether `caller` may write at all. Servers ask early where their protocol orders its errors.
    pub fn check_may_write(&self, caller: &Caller) -> Result<(), WriteError> {
        if caller.may_write() {
            return Ok(());
        }
        let why = "this listener is not on loopback, so it is read-only; `listen: 127.0.0.1:PORT` would allow writes";
        tracing::warn!(client = %caller, "write refused: {why}");
        Err(WriteError::Denied(why.into()))
    }

    pub fn check_may_control(&self, caller: &Caller) -> Result<(), WriteError> {
        self.check_may_write(caller)
    }

    /// Whether `caller` may write this variable, whatever the value.
    pub fn check_writable(&self, caller: &Caller, plant: &Plant, id: VariableId) -> Result<(), WriteError> {
        if !plant.variables[id].details.writable {
            return Err(WriteError::ReadOnly(plant.variables.name(id).to_owned()));
        }
        self.check_may_write(caller)
    }

    /// Applies all of `writes` between two scans, or none. Once it returns, every read sees them.
    /// Device tags go first, one by one, and a failure leaves the rest unwritten.
    pub async fn write(&self, caller: &Caller, plant: &Arc<Plant>, writes: Vec<Write>) -> Result<(), WriteError> {
        let result = async {
            writes.iter().try_for_each(|write| self.check_writable(caller, plant, write.part.id))?;
            writes.iter().try_for_each(|write| write.check(plant))?;
            let mut local = Vec::new();
            for write in writes {
                match plant.tag_of(write.part.id) {
                    Some(tag) => self.write_through(plant, tag, write).await?,
                    None => local.push(write),
                }
            }
            if local.is_empty() { Ok(()) } else { self.ask(|reply| Command::Write { writes: local, reply }).await? }
        };
        let result = result.await;
        let outcome = if result.is_ok() { "applied" } else { "refused" };
        self.metrics().writes.with_label_values(&[caller.protocol.name(), outcome]).inc();
        result
    }
}
