//! Blocks that reach outside the plant: sockets, serial ports, pulse lines and stored bytes.

pub mod addresses;
pub mod bytes;
pub mod nvdata;
pub mod pulses;
pub mod serial_data;
pub mod serial_setup;
pub mod tcp;
pub mod udp;

use crate::engine::Cpu;

/// Whether a command rises. A start, stop or error task runs only now and then, so one that is TRUE whenever it does
/// counts as rising each time.
fn commands(cpu: &mut Cpu, input: bool, was_on: &mut bool) -> bool {
    *was_on &= !(cpu.control.event_code != 0 && cpu.ports.is_new_to_event(cpu.block));
    super::blocks::edges::rises(input, was_on)
}
