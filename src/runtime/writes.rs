//! The one door for writes from every protocol.

use std::sync::Arc;

use tokio::time::Instant;

use super::audit::Change;
use super::scan_thread::Command;
use super::{Caller, Handle};
use crate::config::Role;
use crate::plant::alarms::Refusal;
use crate::plant::{Forced, Kind, Part, Plant, RunState, VariableId};
use crate::value::{Time, Type};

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
    #[error("`{0}` is forced; release it first")]
    Forced(String),
    #[error("`{0}` is not forced")]
    NotForced(String),
    #[error("retained values cannot be saved: {0}")]
    NotStored(String),
    #[error("it has been done, but cannot be saved, so a restart would undo it: {0}")]
    AlarmNotStored(String),
    #[error("the alarm `{0}`: {1}")]
    Alarm(String, Refusal),
    #[error("`{0}` is a button, and the logic is not running to see it pressed")]
    NotRunning(String),
    #[error("the logic is starting or stopping")]
    Unsettled,
    #[error("only logic that is stopped can run a single scan: stop it first")]
    NotStopped,
    #[error("too many writes are waiting")]
    Busy,
    #[error("the gateway is shutting down")]
    ShuttingDown,
}

impl Write {
    pub fn new(part: Part, words: Vec<u64>) -> Self {
        Self { part, words, expected: None }
    }

    /// The same write in the plant that a reload has put in the place of `old`.
    pub(super) fn moved(self, old: &Plant, new: &Plant) -> Result<Write, WriteError> {
        if std::ptr::eq(old, new) {
            return Ok(self);
        }
        let (whole, id) = (&old.variables[self.part.id], new.variables.find(&old.variables.name(self.part.id)));
        let id = id.filter(|id| new.variables[*id].ty == whole.ty).ok_or(WriteError::Changed)?;
        let slot = new.variables[id].slot + (self.part.slot - whole.slot);
        Ok(Write { part: Part { id, slot, ty: self.part.ty }, ..self })
    }

    pub(super) fn check_unforced(&self, forces: &[Forced]) -> Result<(), WriteError> {
        let forced = forces.iter().find(|forced| forced.overlaps(self.part.slot, self.words.len() as u32));
        forced.map_or(Ok(()), |forced| Err(WriteError::Forced(forced.name.clone())))
    }

    fn acknowledges(&self, plant: &Plant) -> bool {
        plant.variables[self.part.id].kind == Kind::Alarm && self.words != [0]
    }

    pub(super) fn check_seen(&self, plant: &Plant, state: RunState) -> Result<(), WriteError> {
        let is_press = plant.variables[self.part.id].details.momentary && self.words != [0];
        if is_press && state != RunState::Running && !self.acknowledges(plant) {
            Err(WriteError::NotRunning(plant.variables.part_name(&self.part)))
        } else {
            Ok(())
        }
    }

    pub(super) fn check(&self, plant: &Plant) -> Result<(), WriteError> {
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
    /// Whether `caller` may write this variable, whatever the value.
    pub fn check_writable(&self, caller: &Caller, plant: &Plant, id: VariableId) -> Result<(), WriteError> {
        if !plant.variables[id].details.writable {
            return Err(WriteError::ReadOnly(plant.variables.name(id).into_owned()));
        }
        self.require(caller, Role::Operator)
    }

    /// Applies all of `writes` between two scans, or none. Once it returns, every read sees them.
    /// Device tags go first, one by one, and a failure leaves the rest unwritten.
    pub async fn write(&self, caller: &Caller, plant: &Arc<Plant>, writes: Vec<Write>) -> Result<(), WriteError> {
        let result = self.write_all(caller, plant, writes).await;
        let outcome = if result.is_ok() { "applied" } else { "refused" };
        self.metrics().writes.with_label_values(&[caller.protocol.name(), outcome]).inc();
        result
    }

    async fn write_all(&self, caller: &Caller, asked_of: &Plant, writes: Vec<Write>) -> Result<(), WriteError> {
        let (plant, writes) = self.admit(caller, asked_of, writes)?;
        let mut local = Vec::new();
        for write in writes {
            match plant.tag_of(write.part.id) {
                Some((device, _)) => {
                    self.write_tag(caller, &plant, write, plant.devices[device].settings.timeout).await?
                }
                None => local.push(write),
            }
        }
        if local.is_empty() {
            return Ok(());
        }
        self.to_the_end(caller, |handle, caller| async move { handle.write_variables(&caller, &plant, local).await })
            .await
    }

    async fn write_variables(&self, caller: &Caller, asked_of: &Plant, writes: Vec<Write>) -> Result<(), WriteError> {
        let (mut saver, mut no_reload) = (None, self.shared.reloading.read().await);
        let (mut plant, mut writes) = self.admit(caller, asked_of, writes)?;
        if writes.iter().any(|write| plant.is_retained(write.part.slot, write.words.len() as u32)) {
            // The lock keeps a flush from undoing it. A reload takes the two in this order too.
            drop(no_reload);
            saver = Some(self.shared.saver.lock().await);
            no_reload = self.shared.reloading.read().await;
            (plant, writes) = self.admit(caller, &plant, writes)?;
        }
        let changes: Vec<Change> = writes.iter().filter_map(|write| self.describe(&plant, write)).collect();
        // On disk first, so that a write that cannot be saved has no effect.
        if let Some(saver) = saver.as_deref_mut() {
            let saver = saver.as_mut().ok_or(WriteError::ShuttingDown)?;
            self.save_image(saver, &self.image().clone(), &writes).map_err(WriteError::NotStored)?;
        }
        let acknowledges = writes.iter().any(|write| write.acknowledges(&plant));
        self.ask(|reply| Command::Write { writes, by: caller.remark(None), reply }).await??;
        drop((no_reload, saver));
        changes.iter().for_each(|change| change.log(caller));
        if acknowledges { self.confirm_alarms().await } else { Ok(()) }
    }

    /// A write that a reload overtakes before it is sent goes to the new plant's driver.
    async fn write_tag(
        &self,
        caller: &Caller,
        asked_of: &Plant,
        write: Write,
        timeout: Time,
    ) -> Result<(), WriteError> {
        // Time for the request ahead of it, which may be to a dead unit on the same line.
        let deadline = Instant::now() + timeout.to_duration() * 2;
        loop {
            let (plant, mut writes) = self.admit(caller, asked_of, vec![write.clone()])?;
            let write = writes.remove(0);
            let (tag, change) =
                (plant.tag_of(write.part.id).ok_or(WriteError::Changed)?, self.describe(&plant, &write));
            match self.write_through(&plant, tag, write, (caller.clone(), change), deadline).await {
                Err(WriteError::Busy) if !Arc::ptr_eq(&plant, &self.plant()) => {}
                verdict => return verdict,
            }
        }
    }

    /// The running plant, and the writes as they are in it, if they may all be made.
    fn admit(
        &self,
        caller: &Caller,
        asked_of: &Plant,
        writes: Vec<Write>,
    ) -> Result<(Arc<Plant>, Vec<Write>), WriteError> {
        let image = self.image();
        let writes: Vec<Write> =
            writes.into_iter().map(|write| write.moved(asked_of, &image.plant)).collect::<Result<_, _>>()?;
        writes.iter().try_for_each(|write| self.check_writable(caller, &image.plant, write.part.id))?;
        writes
            .iter()
            .try_for_each(|write| write.check(&image.plant).and_then(|()| write.check_unforced(&image.forces)))?;
        writes.iter().try_for_each(|write| write.check_seen(&image.plant, image.state))?;
        Ok((image.plant.clone(), writes))
    }

    fn describe(&self, plant: &Arc<Plant>, write: &Write) -> Option<Change> {
        let image = self.image();
        Arc::ptr_eq(plant, &image.plant).then(|| Change::of(&image, write))?
    }
}
