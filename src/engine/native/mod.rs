//! Calm code as the processor's own instructions. It calls only the simplest built-in blocks. At any other kernel, and
//! at whatever could fail, it stops with that step not begun, and the interpreter does it. So faults and the watchdog
//! are the interpreter's alone.

mod arithmetic;
mod calls;
mod executable;
mod flow;
mod places;
mod translate;

use std::sync::{Arc, Weak};

pub use calls::InPlace;
pub use executable::Function;

use super::calm::{self, Pause, Registers, Step};
use super::routine::{Routine, Way};
use super::{Cpu, Program};

/// A longer routine takes too long to translate.
const MOST_STEPS: usize = 20_000;
/// A shorter run between two kernels does not repay the stop.
const LEAST_STEPS_A_STOP: usize = 6;
/// They share their pages.
const ROUTINES_AT_ONCE: usize = 32;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Backend {
    /// Native code where it pays, from when it is ready.
    #[default]
    Auto,
    Interpreter,
    /// For all routines, and from the first scan.
    Native,
}

impl Backend {
    pub fn from_environment() -> Result<Self, String> {
        match std::env::var_os("GATEWAY_BACKEND").unwrap_or_default().to_string_lossy().as_ref() {
            "" | "auto" => Ok(Self::Auto),
            "interpreter" => Ok(Self::Interpreter),
            "native" => Ok(Self::Native),
            other => Err(format!("GATEWAY_BACKEND is auto, interpreter or native, and not `{other}`")),
        }
    }

    fn wants(self, routine: &Routine, steps: &[Step]) -> bool {
        let stops = steps.iter().enumerate().filter(|(at, step)| !flow::is_native(routine, *at, step)).count();
        let pays = match routine.way {
            Way::Alone => steps.len() >= LEAST_STEPS_A_STOP * (stops + 1),
            Way::SideBySide => stops == 0,
            Way::Woven => false,
        };
        (1..=MOST_STEPS).contains(&steps.len()) && (self == Self::Native || (self == Self::Auto && pays))
    }
}

/// Gives the routines their native code, once for each program. Not for the scan thread.
pub fn provide(program: &Arc<Program>, backend: Backend) {
    program.translation.get_or_init(|| {
        let routines = program.routines.iter().enumerate();
        let wanted = routines.filter(|(_, routine)| backend.wants(routine, program.steps_of(routine)));
        let (wanted, program) = (Vec::from_iter(wanted.map(|(index, _)| index)), Arc::downgrade(program));
        if backend == Backend::Native {
            translate_all(&program, &wanted);
        } else if !wanted.is_empty() {
            _ = std::thread::Builder::new().name("native".into()).spawn(move || translate_all(&program, &wanted));
        }
    });
}

fn translate_all(program: &Weak<Program>, wanted: &[usize]) {
    for indexes in wanted.chunks(ROUTINES_AT_ONCE) {
        let Some(program) = program.upgrade() else { return };
        let routines = Vec::from_iter(indexes.iter().map(|index| &program.routines[*index]));
        match executable::compile(&program, &routines) {
            Ok(functions) => routines.iter().zip(functions).for_each(|(routine, code)| _ = routine.native.set(code)),
            Err(why) => return tracing::info!(why, "code is interpreted, since native code cannot be made here"),
        }
    }
    crate::heap::trim();
    tracing::debug!(routines = wanted.len(), "native code is ready");
}

/// Like [`calm::run`].
#[inline(never)]
pub fn run(
    function: &Function,
    steps: &[Step],
    mut at: usize,
    cpu: &mut Cpu,
    registers: &mut Registers,
    turns: &mut u32,
) -> Pause {
    let troubles = cpu.memory.troubles();
    loop {
        at = function.call(cpu, registers, turns, &mut &[][..], at);
        at = match steps.get(at) {
            None => return Pause::Ended,
            Some(Step::Run { len, row, kernel }) => {
                kernel(cpu, &row.map(|near| registers[near.register()].base + near.offset())[..usize::from(*len)]);
                if cpu.memory.troubles() != troubles {
                    return Pause::After(at);
                }
                at + 1
            }
            Some(_) => match calm::step(steps, at, cpu.memory.words_mut(), registers, turns) {
                Some(next) => next,
                None => return Pause::Before(at),
            },
        };
    }
}
