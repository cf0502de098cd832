//! Makes machine code executable, and calls it. That is all of the backend's `unsafe`.

#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::Arc;

use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use parking_lot::Mutex;

use super::calls::{Context, InPlace};
use super::flow::Flow;
use super::translate;
use crate::engine::calm::Registers;
use crate::engine::columns::{self, SelfContained};
use crate::engine::routine::Routine;
use crate::engine::{Clock, Cpu, Program};
use crate::value::Slot;

/// Takes the words and how many there are, the registers, the context and the first step. Returns the step
/// that it has stopped before.
type Entry = unsafe extern "C" fn(*mut u64, usize, *mut Registers, *mut Context, usize) -> usize;

#[derive(Clone)]
pub struct Function {
    entry: Entry,
    /// As in [`Flow::phases`].
    phases: Vec<usize>,
    _pages: Arc<Pages>,
}

struct Pages(Mutex<Option<JITModule>>);

impl Drop for Pages {
    fn drop(&mut self) {
        // Each function keeps its pages, so none is left to be called.
        self.0.get_mut().take().into_iter().for_each(|module| unsafe { module.free_memory() });
    }
}

impl std::fmt::Debug for Function {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("native code")
    }
}

impl Function {
    /// The steps of the phase that the step `at` is in, of `len`.
    pub fn phase(&self, at: usize, len: usize) -> Range<usize> {
        let next = self.phases.partition_point(|start| *start <= at);
        next.checked_sub(1).map_or(0, |own| self.phases[own])..self.phases.get(next).copied().unwrap_or(len)
    }

    /// A routine that can run side by side goes on with each of `frames`, and leaves those that have not begun the
    /// phase that it stops in.
    #[inline]
    pub fn call(
        &self,
        cpu: &mut Cpu,
        registers: &mut Registers,
        turns: &mut u32,
        frames: &mut &[Slot],
        first: usize,
    ) -> usize {
        let (all, words) = (frames.as_ptr_range(), cpu.memory.words_mut());
        let mut context = Context {
            clock: cpu.clock,
            turns: *turns,
            second_frame: all.start,
            next_frame: all.start,
            end_of_frames: all.end,
        };
        // `places` checks each word's place against this length, numbers registers by a byte, and stores in them only
        // what their fields may hold. The code reads no frame past the end, and has nothing that could trap.
        let at = unsafe { (self.entry)(words.as_mut_ptr(), words.len(), registers, &mut context, first) };
        *turns = context.turns;
        *frames = &frames[(context.next_frame.addr() - all.start.addr()) / size_of::<Slot>()..];
        at
    }
}

impl InPlace {
    pub const fn of<B: SelfContained>() -> Self {
        Self { function: step::<B>, words: (B::INPUTS + B::WORDS) as u32, is_slow: B::WORDS > 4 }
    }
}

unsafe extern "C" fn step<B: SelfContained>(words: *mut u64, context: &Context) -> bool {
    // Native code has checked that so many words are in memory, and nothing else uses them during the call.
    let (inputs, own) = unsafe { std::slice::from_raw_parts_mut(words, B::INPUTS + B::WORDS) }.split_at_mut(B::INPUTS);
    columns::step_one::<B, true>(inputs, own, &context.clock) || step_in_full::<B>(inputs, own, &context.clock)
}

#[inline(never)]
fn step_in_full<B: SelfContained>(inputs: &[u64], own: &mut [u64], clock: &Clock) -> bool {
    columns::step_one::<B, false>(inputs, own, clock)
}

pub fn compile(program: &Program, routines: &[&Routine]) -> Result<Vec<Function>, String> {
    try_compile(program, routines).map_err(|error| error.to_string())
}

fn try_compile(program: &Program, routines: &[&Routine]) -> Result<Vec<Function>, Box<dyn std::error::Error>> {
    if !cfg!(all(any(target_arch = "x86_64", target_arch = "aarch64"), target_pointer_width = "64")) {
        return Err("there is none for this processor".into());
    }
    let mut flags = settings::builder();
    flags.set("opt_level", "speed")?;
    let isa = cranelift_native::builder()?.finish(settings::Flags::new(flags))?;
    let pages = Arc::new(Pages(Some(JITModule::new(JITBuilder::with_isa(isa, default_libcall_names()))).into()));
    let mut locked = pages.0.lock();
    let module = locked.as_mut().ok_or("the module has gone")?;
    let (mut context, mut scratch, mut ids) = (module.make_context(), FunctionBuilderContext::new(), Vec::new());
    for routine in routines {
        let builder = FunctionBuilder::new(&mut context.func, &mut scratch);
        let flow = Flow::new(program, routine);
        translate::routine(builder, program, routine, &flow).finalize(module.target_config());
        let id = module.declare_anonymous_function(&context.func.signature)?;
        // Or else tests would pass on the interpreter.
        module.define_function(id, &mut context).inspect_err(|error| debug_assert!(false, "{error:?}"))?;
        module.clear_context(&mut context);
        ids.push((id, flow.phases()));
    }
    module.finalize_definitions()?;
    // It has been translated with this signature, and with the host's calling convention.
    let entry = |id| unsafe { std::mem::transmute::<*const u8, Entry>(module.get_finalized_function(id)) };
    let function = |(id, phases)| Function { entry: entry(id), phases, _pages: pages.clone() };
    Ok(ids.into_iter().map(function).collect())
}
