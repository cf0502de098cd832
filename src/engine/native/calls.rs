//! What native code is handed, and what it may call.

use crate::engine::Clock;
use crate::value::Slot;

#[repr(C)]
pub struct Context {
    pub clock: Clock,
    pub turns: u32,
    /// Of the instances that are to follow the first, and the same as they were at the start.
    pub second_frame: *const Slot,
    pub next_frame: *const Slot,
    pub end_of_frames: *const Slot,
}

/// Steps a built-in block whose inputs, outputs and state lie together. If it returns FALSE it has changed nothing,
/// and its kernel must be asked.
#[derive(Clone, Copy, Debug)]
pub struct InPlace {
    pub(super) function: unsafe extern "C" fn(*mut u64, &Context) -> bool,
    pub(super) words: u32,
    /// It has much to work out, each result waiting for the one before.
    pub(super) is_slow: bool,
}

impl InPlace {
    pub(super) fn address(self) -> usize {
        self.function as usize
    }
}
