//! ETRC and PTRC, by which the logic steers its own tasks.

use crate::engine::{Cpu, Request, Start};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::value::Time;

pub fn members() -> Vec<Builtin> {
    vec![EventControl::declare("ETRC"), ProgramControl::declare("PTRC")]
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
