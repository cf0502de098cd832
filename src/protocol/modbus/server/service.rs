//! Answers one request, whatever carried it.

use std::sync::Arc;

use super::registers;
use crate::config::Role;
use crate::plant::{Plant, Snapshot};
use crate::protocol::modbus::pdu::{self, Area, Exception, Request};
use crate::runtime::{Caller, Handle, ServerMetrics, Write, WriteError};

/// How often a write to part of a value starts again when that changes under it.
const WRITE_TRIES: usize = 64;

pub struct Service {
    pub handle: Handle,
    pub caller: Caller,
    pub metrics: ServerMetrics,
}

impl From<WriteError> for Exception {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Denied(_) => Exception::ILLEGAL_FUNCTION,
            WriteError::ReadOnly(_) => Exception::ILLEGAL_ADDRESS,
            WriteError::WrongType(..)
            | WriteError::OutOfRange(..)
            | WriteError::Forced(_)
            | WriteError::NotForced(_)
            | WriteError::NotRunning(_)
            | WriteError::NotStored(_)
            | WriteError::AlarmNotStored(_)
            | WriteError::Alarm(..)
            | WriteError::ShuttingDown => Exception::DEVICE_FAILURE,
            WriteError::Refused { modbus, .. } => Exception(modbus),
            WriteError::Unanswered(..) => Exception::TARGET_FAILED,
            WriteError::Busy | WriteError::Unsettled | WriteError::NotStopped | WriteError::Changed => Exception::BUSY,
        }
    }
}

impl Service {
    /// Appends the reply to `pdu`, which must not be empty.
    pub async fn answer(&self, pdu: &[u8], out: &mut Vec<u8>) {
        crate::failpoint::pass("modbus");
        let start = out.len();
        out.push(pdu[0]);
        self.metrics.requests.inc();
        if let Err(exception) = self.perform(pdu, out).await {
            self.metrics.errors.inc();
            out.truncate(start);
            out.extend([pdu[0] | 0x80, exception.0]);
        }
    }

    async fn perform(&self, pdu: &[u8], out: &mut Vec<u8>) -> Result<(), Exception> {
        if pdu::is_write(pdu[0]) {
            self.handle.require(&self.caller, Role::Operator)?;
        }
        match Request::parse(pdu)? {
            Request::Read(area) => self.read(&area, out),
            Request::Write(area, values) => {
                self.modify(|snapshot| registers::writes(snapshot, &area, &values)).await?;
                out.extend(&pdu[1..5]);
                Ok(())
            }
            Request::MaskWrite { area, and, or } => {
                self.modify(|snapshot| registers::masked_writes(snapshot, &area, and, or)).await?;
                out.extend(&pdu[1..]);
                Ok(())
            }
            Request::WriteThenRead { write, values, read } => self.write_then_read(&write, &values, &read, out).await,
            Request::Identify { access, object } => identify(&self.handle.plant(), access, object, out),
        }
    }

    fn read(&self, area: &Area, out: &mut Vec<u8>) -> Result<(), Exception> {
        let (mut registers, mut bits);
        let values: &mut [u16] = if area.table.holds_bits() {
            bits = [0; pdu::MAX_READ_BITS as usize];
            &mut bits
        } else {
            registers = [0; pdu::MAX_READ_REGISTERS as usize];
            &mut registers
        };
        let values = &mut values[..area.range.len()];
        registers::read(self.handle.image().snapshot(), area, &(0..0), values)?;
        pdu::put_values(area.table, values, out);
        Ok(())
    }

    async fn write(&self, plant: &Arc<Plant>, writes: Vec<Write>) -> Result<(), WriteError> {
        self.handle.write(&self.caller, plant, writes).await
    }

    /// A failure must mean that nothing was written. So the read is tried first, and that answer stands in if a scan
    /// has made something bad by the time that the write is done.
    async fn write_then_read(
        &self,
        write: &Area,
        values: &[u16],
        read: &Area,
        out: &mut Vec<u8>,
    ) -> Result<(), Exception> {
        let mut before = vec![0; read.range.len()];
        let (plant, writes) = {
            let image = self.handle.image();
            registers::readable(&image.plant, read)?;
            let writes = registers::writes(image.snapshot(), write, values)?;
            registers::read(image.snapshot(), read, &write.range, &mut before)?;
            (image.plant.clone(), writes)
        };
        self.write(&plant, writes).await?;
        if self.read(read, out).is_err() {
            for (address, value) in write.range.clone().zip(values).filter(|(address, _)| read.range.contains(address))
            {
                before[(address - read.range.start) as usize] = *value;
            }
            pdu::put_values(read.table, &before, out);
        }
        Ok(())
    }

    async fn modify(&self, writes: impl Fn(Snapshot) -> Result<Vec<Write>, Exception>) -> Result<(), Exception> {
        for _ in 0..WRITE_TRIES {
            let (plant, writes) = {
                let image = self.handle.image();
                (image.plant.clone(), writes(image.snapshot())?)
            };
            match self.write(&plant, writes).await {
                Err(WriteError::Changed) => {}
                result => return Ok(result?),
            }
        }
        Err(Exception::BUSY)
    }
}

/// Function 43/14. All objects fit one reply.
fn identify(plant: &Plant, access: u8, object: u8, out: &mut Vec<u8>) -> Result<(), Exception> {
    const REGULAR_AND_INDIVIDUAL: u8 = 0x82;
    let all = [
        (0, "gateway"),
        (1, "gateway"),
        (2, env!("CARGO_PKG_VERSION")),
        (4, "Modbus/OPC UA gateway"),
        (6, plant.name.as_str()),
    ];
    let offered = if access == 1 { &all[..3] } else { &all[..] };
    let objects = match (access, offered.iter().position(|(id, _)| *id == object)) {
        (4, Some(index)) => &offered[index..=index],
        (4, None) => return Err(Exception::ILLEGAL_ADDRESS),
        (_, index) => &offered[index.unwrap_or(0)..],
    };
    out.extend([14, access, REGULAR_AND_INDIVIDUAL, 0, 0, objects.len() as u8]);
    for (id, text) in objects {
        out.extend([*id, text.len() as u8]);
        out.extend(text.bytes());
    }
    Ok(())
}
