//! PID1, SYS TEC's controller for values from 0 to 1.

use super::edges::rises;
use crate::engine::{Clock, Cpu};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::Pins;
use crate::value::Time;

const BAD_BIAS: u8 = 8;
const BAD_PERIOD: u8 = 16;

pub fn members() -> Vec<Builtin> {
    vec![Pid1::declare("PID1")]
}

block! {
    /// A PID controller for values scaled from 0.0 to 1.0, to be run once every T0.
    ///
    /// KR, T0, TI, TD and BIAS are taken when ENABLE rises, and the first output is BIAS. With KR = 0 there
    /// is no proportional part, and the others have a gain of 1. The derivative acts on PV and opposes its
    /// change. At a limit of the output, the integral is set so that the output just reaches it.
    ///
    /// Beware of that rule, which is the manual's, together with TD: one step of PV can take the output to a limit for a
    /// run, and the integral then holds it near the other one. For a new loop, use PID_CONTROL.
    Pid1 {
        inputs {
            /// Rising starts the controller; FALSE clears its outputs
            ENABLE: bool,
            /// The measured value
            PV: f32,
            /// The setpoint
            SP: f32,
            /// The gain; negative for reverse action
            KR: f32,
            /// The time between two runs
            T0: Time,
            /// The integral time; 0 turns the integral off
            TI: Time,
            /// The derivative time
            TD: Time,
            /// The output at the start
            BIAS: f32,
        }
        outputs {
            /// The parameters were accepted
            READY: bool,
            /// The controller's output
            CO: f32,
            /// 8: BIAS is outside 0 to 1. 16: T0 is not positive
            ERROR: u8,
        }
        state { gains: [f64; 3], integral: f64, last_pv: f32, was_enabled: bool, }
    }
}

impl Pid1 {
    fn start(&mut self) {
        self.ERROR = match () {
            () if !(0.0..=1.0).contains(&self.BIAS) => BAD_BIAS,
            () if self.T0 <= Time::ZERO => BAD_PERIOD,
            () => 0,
        };
        self.READY = self.ERROR == 0;
        if self.READY {
            let (gain, period) = (if self.KR == 0.0 { 1.0 } else { self.KR.into() }, self.T0.seconds());
            let integral = if self.TI > Time::ZERO { gain * period / self.TI.seconds() } else { 0.0 };
            self.gains = [self.KR.into(), integral, gain * self.TD.seconds().max(0.0) / period];
            (self.integral, self.CO) = (self.BIAS.into(), self.BIAS);
        }
    }
}

impl Behaviour for Pid1 {
    const NEEDED: &[Pins] = &[pins![ENABLE], pins![T0]];

    fn step(&mut self, _: &mut Cpu) {
        if rises(self.ENABLE, &mut self.was_enabled) {
            self.start();
        } else if !self.ENABLE {
            (self.READY, self.CO, self.ERROR) = (false, 0.0, 0);
        } else if self.READY {
            let ([proportional, integral, derivative], pv) = (self.gains, f64::from(self.PV));
            let error = f64::from(self.SP) - pv;
            let direct = proportional * error - derivative * (pv - f64::from(self.last_pv));
            let output = (direct + self.integral + integral * error).clamp(0.0, 1.0);
            if integral != 0.0 {
                self.integral = (output - direct).clamp(0.0, 1.0);
            }
            self.CO = output as f32;
        }
        self.last_pv = self.PV;
    }

    fn deciding(&self) -> Pins {
        match (self.ENABLE, self.was_enabled) {
            (false, _) => pins![ENABLE],
            (true, true) => pins![ENABLE, PV, SP],
            (true, false) => Pins::ALL,
        }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        if were_bad == Pins::NONE || were_bad.meets(pins![ENABLE, PV, SP]) {
            self.last_pv = self.PV;
        }
    }
}
