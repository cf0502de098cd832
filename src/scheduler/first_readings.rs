//! A contact that is closed at a cold or warm start has not just closed. The first scan waits for the devices, so it sees no
//! bad value before their first good one. Their tags therefore carry a quality of their own, which tells each block that
//! they reach to see no edge, and which is gone before anyone else can see it.

use super::Logic;
use crate::value::{Quality, Reason};

impl Logic {
    /// Before the first scan, unless the devices are simulated.
    pub fn read_devices(&mut self) {
        self.reads_devices = true;
        self.expect_first_readings();
    }

    pub(super) fn expect_first_readings(&mut self) {
        self.has_first_readings = self.reads_devices && !self.plant.devices.is_empty();
    }

    /// Around a scan.
    pub(super) fn show_first_readings(&mut self, is_shown: bool) {
        let (plant, memory) = (&self.plant, self.engine.memory_mut());
        let inputs = plant.devices.iter().flat_map(|device| &device.tags).filter(|tag| tag.output.is_none());
        for slot in inputs.flat_map(|tag| tag.part.slot..tag.part.slot + tag.part.ty.slots()) {
            let first = Quality::new(Reason::FirstReading, slot);
            let [from, to] = if is_shown { [Quality::GOOD, first] } else { [first, Quality::GOOD] };
            if memory.quality(slot) == from {
                memory.set_quality(slot, 1, to);
            }
        }
    }

    /// Once every task has had its first scan.
    pub(super) fn forget_first_readings(&mut self) {
        if std::mem::take(&mut self.has_first_readings) {
            self.engine.change(|memory| memory.forget(Reason::FirstReading));
        }
    }
}
