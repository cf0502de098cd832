//! The numbers that stand for the names of metrics, and the types that those were born with.

use foldhash::HashMap;

use super::values;
use crate::protocol::mqtt::change::Change;

const HASH: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);

#[derive(Default)]
pub struct Aliases {
    /// By the variable's whole name: its alias, its type, and whether it is a device's.
    by_name: HashMap<String, (u64, (u32, bool))>,
    names: HashMap<u64, String>,
}

fn form(change: &Change) -> (u32, bool) {
    (values::datatype(change), change.place().0.is_some())
}

impl Aliases {
    /// An alias follows from the name, so that a command which a reload overtakes cannot reach another variable.
    pub fn add(&mut self, change: &Change) {
        // Some hosts keep them as Int32.
        let mut alias = u64::from(HASH.checksum(change.name.as_bytes()) >> 1);
        while alias == 0 || self.names.contains_key(&alias) {
            alias += 1;
        }
        self.names.insert(alias, change.name.clone());
        self.by_name.insert(change.name.clone(), (alias, form(change)));
    }

    pub fn of(&self, change: &Change) -> Option<u64> {
        self.by_name.get(&change.name).filter(|(_, born)| *born == form(change)).map(|(alias, _)| *alias)
    }

    /// Whether its name is that of a metric of another type.
    pub fn is_another(&self, change: &Change) -> bool {
        self.by_name.contains_key(&change.name) && self.of(change).is_none()
    }

    pub fn name_of(&self, alias: u64) -> Option<&str> {
        self.names.get(&alias).map(String::as_str)
    }
}
