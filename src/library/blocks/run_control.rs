//! The blocks by which the logic steers its own tasks, and learns that it has been stopped.

use super::cycle::{LastRun, Pace};
use crate::engine::{Clock, Cpu, Request, Start};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::Pins;
use crate::value::Time;

pub fn members() -> Vec<Builtin> {
    vec![EventControl::declare("ETRC"), ProgramControl::declare("PTRC"), Resumed::declare("RESUMED")]
}

block! {
    /// Tells an event task why it runs, and lets it run for another cycle.
    ///
    /// Further cycles come at the period of `main`. A stop or error task is cut off after `options.stop_timeout`.
    EventControl {
        inputs {
            /// Asks for one more cycle
            IN: bool,
        }
        outputs {
            /// There will be one
            Q: bool,
            /// 1 cold, 2 warm, 3 hot, 4 single-scan start; 6 stop; 7 stop after a single scan; 8 watchdog or other error; 9 division by zero; 10 index out of range
            EVC: u8,
            /// Time since the event
            ERT: Time,
            /// The number of this cycle, from 1
            CCV: u32,
            /// 1: this is not an event task
            ERROR: u8,
        }
    }
}

impl Behaviour for EventControl {
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let control = &mut cpu.control;
        control.extend |= self.IN && control.event_code != 0;
        (self.Q, self.EVC, self.ERT, self.CCV) = (control.extend, control.event_code, control.elapsed, control.cycle);
        self.ERROR = u8::from(control.event_code == 0);
    }
}

block! {
    /// Stops or restarts the logic once this scan has ended.
    ///
    /// It acts on every call, so wired as a block it must have EN wired. Restarts come at least a second apart.
    ProgramControl {
        inputs {
            /// 0 stop; 1 cold, 2 warm, 3 hot start
            MODE: u8,
        }
        outputs {
            /// 4: there is no such mode
            ERROR: u8,
        }
    }
}

impl Behaviour for ProgramControl {
    const ACTS: bool = true;
    const NEEDS_EN: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let requests =
            [Request::Stop, Request::Start(Start::Cold), Request::Start(Start::Warm), Request::Start(Start::Hot)];
        let request = requests.get(usize::from(self.MODE)).copied();
        cpu.control.request = request.or(cpu.control.request);
        self.ERROR = if request.is_some() { 0 } else { 4 };
    }
}

block! {
    /// Is TRUE for one run after a gap in which outputs may have gone safe.
    ///
    /// That is in its first run after any start of the logic, and after a bad value has held it or the block that it is in.
    /// Use it to drop a latch, so that nothing starts again by itself.
    ///
    /// ```yaml
    /// variables:
    ///   start: {type: BOOL, writable: true}
    /// blocks:
    ///   gap: {type: RESUMED, inputs: {WATCH: start}}
    ///   pressed: {type: R_TRIG, inputs: {CLK: start}}
    ///   conveyor: {type: RS, inputs: {S: pressed.Q, R1: gap.Q}}
    /// ```
    Resumed {
        inputs {
            /// Only its quality counts: while it is bad, the block is held
            WATCH: bool,
        }
        outputs {
            /// There has been a gap
            Q: bool,
            /// The process has just started, and nothing is retained of an earlier run
            FIRST: bool,
            /// With `code_quality: block`, all outputs of the code that calls it have been bad since its last run
            CALLER_BAD: bool,
            /// The time since its last run, as an integrator counts it: 0 after a gap, and capped after a pause or a stall
            ELAPSED: Time,
            /// The rest of that pause or stall
            SKIPPED: Time,
        }
        state { start: LastRun, has_run: bool, last: Pace, }
    }
}

impl Behaviour for Resumed {
    fn step(&mut self, cpu: &mut Cpu) {
        self.Q = self.start.is_new_start(&cpu.clock);
        self.FIRST = !std::mem::replace(&mut self.has_run, true) && cpu.clock.restarts == 0;
        self.CALLER_BAD = cpu.was_shown_bad;
        let step = self.last.step(Time::ZERO, &cpu.clock);
        (self.ELAPSED, self.SKIPPED) = if self.Q { Default::default() } else { (step.time, step.skipped) };
    }

    fn resume(&mut self, _: Pins, _: &Clock) {
        self.start = LastRun::NEVER;
    }
}
