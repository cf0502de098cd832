//! Makes machine code executable, and calls it. That is all of the backend's `unsafe`.

#![allow(unsafe_code)]

use std::sync::Arc;

use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use parking_lot::Mutex;

use super::translate;
use crate::engine::Program;
use crate::engine::calm::Registers;
use crate::engine::routine::Routine;

/// Takes the words and how many there are, the registers, the count of turns and the first step. Returns the step
/// that it has stopped before.
type Entry = unsafe extern "C" fn(*mut u64, usize, *mut Registers, *mut u32, usize) -> usize;

#[derive(Clone)]
pub struct Function {
    entry: Entry,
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
    #[inline]
    pub fn call(&self, words: &mut [u64], registers: &mut Registers, turns: &mut u32, first: usize) -> usize {
        // `translate` checks each word's place against this length, numbers registers by a byte, and stores in them
        // only what their fields may hold. It emits no call, and nothing that could trap.
        unsafe { (self.entry)(words.as_mut_ptr(), words.len(), registers, turns, first) }
    }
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
        translate::routine(builder, program, program.steps_of(routine)).finalize(module.target_config());
        let id = module.declare_anonymous_function(&context.func.signature)?;
        // Or else tests would pass on the interpreter.
        module.define_function(id, &mut context).inspect_err(|error| debug_assert!(false, "{error:?}"))?;
        module.clear_context(&mut context);
        ids.push(id);
    }
    module.finalize_definitions()?;
    // It has been translated with this signature, and with the host's calling convention.
    let entry = |id| unsafe { std::mem::transmute::<*const u8, Entry>(module.get_finalized_function(id)) };
    Ok(ids.into_iter().map(|id| Function { entry: entry(id), _pages: pages.clone() }).collect())
}
