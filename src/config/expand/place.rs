//! Where in a file a node stands, as far as that decides how it is expanded.

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    /// The top of a config, or of a file of blocks.
    Top,
    Modbus,
    /// The top of a file of tests.
    Tests,
    /// A map whose entries may have `for:`.
    Entries,
    /// The same, and they may have a device's `type:`.
    Devices,
    Entry,
    /// These have `for:` too, and most of their keys are wires.
    Alarms,
    Alarm,
    Wire,
    /// It is expanded later, or never.
    Untouched,
    Other,
}

impl Place {
    pub fn under(self, key: &str) -> Place {
        match (self, key) {
            (Place::Top, "variables" | "blocks" | "outputs") | (Place::Modbus, "map") | (Place::Entry, "tags") => {
                Place::Entries
            }
            (Place::Top, "devices") => Place::Devices,
            (Place::Top, "alarms") => Place::Alarms,
            (Place::Alarms, _) => Place::Alarm,
            (Place::Alarm, "when" | "value" | "suppress" | "ack" | "low_low" | "low" | "high" | "high_high") => {
                Place::Wire
            }
            (Place::Top, "modbus") => Place::Modbus,
            (Place::Tests, "config") => Place::Untouched,
            (Place::Top, "openplc") | (Place::Entries | Place::Devices, _) => Place::Entry,
            (Place::Entry, "from" | "inputs") => Place::Wire,
            (Place::Wire, "text" | "description" | "unit") => Place::Other,
            (Place::Wire, _) => Place::Wire,
            _ => Place::Other,
        }
    }
}
