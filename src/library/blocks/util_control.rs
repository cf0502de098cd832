//! The controllers of the CODESYS Util library: PD, UTIL.PID and PID_FIXCYCLE.

use super::cycle::Pace;
use crate::engine::{Clock, Cpu};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::Pins;
use crate::value::Time;

/// An integral beyond this has run away.
const INTEGRAL_LIMIT: f64 = 1e30;

pub fn members() -> Vec<Builtin> {
    vec![Pd::declare("PD"), Pid::declare("UTIL.PID"), FixedPid::declare("PID_FIXCYCLE")]
}

/// The error's rate of change, and the seconds that this step stands for.
fn slope(error: f64, last_error: &mut f64, last: &mut Pace, cycle: Time, clock: &Clock) -> (f64, f64) {
    let change = if last.has_run() { error - *last_error } else { 0.0 };
    let step = last.step(cycle, clock);
    *last_error = error;
    (change / step.span.seconds(), step.time.seconds())
}

/// Limits are off unless `low` is below `high`.
fn limited(value: f64, low: f32, high: f32) -> f64 {
    if low < high { value.clamp(low.into(), high.into()) } else { value }
}

/// What all three do with bad inputs.
macro_rules! quality_rules {
    () => {
        fn deciding(&self) -> Pins {
            match (self.MANUAL, self.RESET) {
                (true, _) => pins![MANUAL, Y_MANUAL],
                (_, true) => pins![MANUAL, RESET, Y_OFFSET],
                _ => Pins(!pins![Y_MANUAL].0),
            }
        }

        fn resume(&mut self, were_bad: Pins, _: &Clock) {
            if were_bad != pins![Y_MANUAL] {
                self.last = Pace::NEVER;
            }
        }
    };
}

block! {
    /// A PD controller: Y = KP · (e + TV · de/dt) + Y_OFFSET, where e = SET_POINT − ACTUAL.
    ///
    /// The limits act only if Y_MIN < Y_MAX. MANUAL beats RESET, and the limits touch neither.
    Pd {
        inputs {
            /// The measured value
            ACTUAL: f32,
            /// The setpoint
            SET_POINT: f32,
            /// The gain
            KP: f32,
            /// The derivative time in seconds
            TV: f32,
            /// The output in manual
            Y_MANUAL: f32,
            /// Added to the output
            Y_OFFSET: f32,
            /// The lowest output
            Y_MIN: f32,
            /// The highest output
            Y_MAX: f32,
            /// Makes Y follow Y_MANUAL
            MANUAL: bool,
            /// Sets Y to Y_OFFSET
            RESET: bool,
        }
        outputs {
            /// The controller's output
            Y: f32,
            /// A limit is holding Y back
            LIMITS_ACTIVE: bool,
        }
        state { last_error: f64, last: Pace, }
    }
}

impl Behaviour for Pd {
    const NEEDED: &[Pins] = &[pins![KP]];
    const SECONDS: Pins = pins![TV];

    fn step(&mut self, cpu: &mut Cpu) {
        if self.MANUAL || self.RESET {
            (self.Y, self.LIMITS_ACTIVE, self.last) =
                (if self.MANUAL { self.Y_MANUAL } else { self.Y_OFFSET }, false, Pace::NEVER);
            return;
        }
        let error = f64::from(self.SET_POINT) - f64::from(self.ACTUAL);
        let (slope, _) = slope(error, &mut self.last_error, &mut self.last, Time::ZERO, &cpu.clock);
        let wanted = f64::from(self.KP) * (error + f64::from(self.TV) * slope) + f64::from(self.Y_OFFSET);
        let output = limited(wanted, self.Y_MIN, self.Y_MAX);
        (self.Y, self.LIMITS_ACTIVE) = (output as f32, output != wanted);
    }

    quality_rules!();
}

/// The two PIDs differ only in where their step's length comes from.
macro_rules! pid {
    ($(#[doc = $doc:literal])* $block:ident, { $($extra_input:tt)* }, [$($seconds:ident),*], $cycle:expr) => {
        block! {
            $(#[doc = $doc])*
            ///
            /// The limits act only if Y_MIN < Y_MAX, and the integral follows them. Changed gains apply at once.
            /// With an integral, neither a new gain nor leaving manual bumps the output. MANUAL beats RESET.
            /// The derivative then comes to its new strength over about TV, and at least a second.
            ///
            /// Beware of a wild sample: if it takes Y to a limit, the integral is set against it, and Y then swings to the
            /// other limit and stays there for a while. PID_CONTROL does not do that.
            $block {
                inputs {
                    /// The measured value
                    ACTUAL: f32,
                    /// The setpoint
                    SET_POINT: f32,
                    /// The gain
                    KP: f32,
                    /// The integral time in seconds; 0 turns the integral off
                    TN: f32,
                    /// The derivative time in seconds
                    TV: f32,
                    /// The output in manual
                    Y_MANUAL: f32,
                    /// Added to the output
                    Y_OFFSET: f32,
                    /// The lowest output
                    Y_MIN: f32,
                    /// The highest output
                    Y_MAX: f32,
                    /// Makes Y follow Y_MANUAL
                    MANUAL: bool,
                    /// Sets Y to Y_OFFSET and clears the integral
                    RESET: bool,
                    $($extra_input)*
                }
                outputs {
                    /// The controller's output
                    Y: f32,
                    /// A limit is holding Y back
                    LIMITS_ACTIVE: bool,
                    /// The integral ran away; Y holds until RESET or MANUAL
                    OVERFLOW: bool,
                }
                state {
                    integral: f64, last_error: f64, last_gain: f32, was_manual: bool, last: Pace,
                    /// KP · TV as it last was, and how much of it does not count yet. The integral must not make up for a new
                    /// one: it would keep that when the slope has passed.
                    last_weight: f64,
                    held_back: f64,
                }
            }
        }

        impl Behaviour for $block {
            const NEEDED: &[Pins] = &[pins![KP]];
            const SECONDS: Pins = pins![$($seconds),*];

            fn step(&mut self, cpu: &mut Cpu) {
                if self.MANUAL || self.RESET {
                    self.Y = if self.MANUAL { self.Y_MANUAL } else { self.Y_OFFSET };
                    (self.LIMITS_ACTIVE, self.OVERFLOW, self.was_manual) = (false, false, self.MANUAL);
                    (self.integral, self.last_error, self.last) = (0.0, 0.0, Pace::NEVER);
                    self.held_back = 0.0;
                    return;
                }
                let (gain, error) = (f64::from(self.KP), f64::from(self.SET_POINT) - f64::from(self.ACTUAL));
                let gain_bump = (gain - f64::from(self.last_gain)) * self.last_error;
                let (cycle, has_run, weight) = ($cycle(&*self), self.last.has_run(), gain * f64::from(self.TV));
                let (slope, seconds) = slope(error, &mut self.last_error, &mut self.last, cycle, &cpu.clock);
                let proportional = gain * error + f64::from(self.Y_OFFSET);
                let integral = match () {
                    () if self.TN <= 0.0 => 0.0,
                    () if self.was_manual => f64::from(self.Y) - proportional,
                    () => self.integral - gain_bump + gain * error * seconds / f64::from(self.TN),
                };
                self.held_back = match () {
                    () if self.TN <= 0.0 => 0.0,
                    () if self.was_manual => weight,
                    () if has_run && weight != self.last_weight => self.held_back + weight - self.last_weight,
                    () => self.held_back * (1.0 - seconds / f64::from(self.TV).max(1.0)).max(0.0),
                };
                (self.last_gain, self.last_weight, self.was_manual) = (self.KP, weight, false);
                self.OVERFLOW |= integral.abs() > INTEGRAL_LIMIT;
                if self.OVERFLOW {
                    return;
                }
                let wanted = proportional + integral + (weight - self.held_back) * slope;
                let output = limited(wanted, self.Y_MIN, self.Y_MAX);
                (self.Y, self.LIMITS_ACTIVE) = (output as f32, output != wanted);
                // Without the derivative, whose kick would otherwise come back with the opposite sign.
                self.integral = if self.TN > 0.0 { limited(proportional + integral, self.Y_MIN, self.Y_MAX) - proportional } else { 0.0 };
            }

            quality_rules!();
        }
    };
}

pid! {
    /// The PID of CODESYS: Y = KP · (e + ∫e dt / TN + TV · de/dt) + Y_OFFSET, where e = SET_POINT − ACTUAL.
    Pid, {}, [TN, TV], |_: &Pid| Time::ZERO
}

pid! {
    /// UTIL.PID with the length of a step given as an input.
    FixedPid, {
        /// The seconds that a step stands for; leave it unwired to have it measured
        CYCLE: f32,
    }, [TN, TV, CYCLE], |pid: &FixedPid| Time((f64::from(pid.CYCLE) * 1e9) as i64)
}
