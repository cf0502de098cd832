//! PID, INTEGRAL, DERIVATIVE, RAMP and HYSTERESIS.

use super::cycle::Pace;
use super::edges::rises;
use crate::engine::{Clock, Cpu};
use crate::library::Builtin;
use crate::library::block::{Behaviour, ByClock};
use crate::library::pin::Pins;
use crate::value::Time;

pub fn members() -> Vec<Builtin> {
    vec![
        Pid::declare("PID"),
        Integral::declare("INTEGRAL"),
        Derivative::declare("DERIVATIVE"),
        Ramp::declare("RAMP"),
        Hysteresis::declare("HYSTERESIS"),
    ]
}

block! {
    /// A PID controller: XOUT = KP · (e + ∫e dt / TR + TD · de/dt), where e = SP − PV.
    ///
    /// A positive KP raises the output while PV is below SP, as a heater needs. OpenPLC's runtime has the
    /// opposite sign, and gives KP · X0 in manual: check both when you bring a loop from it.
    ///
    /// In manual the integral holds and PV may be bad. Leaving manual or changing a gain can bump the output,
    /// and the derivative kicks at each new reading of a polled sensor. For a new loop, use PID_CONTROL.
    Pid {
        inputs {
            /// TRUE controls; FALSE is manual
            AUTO: bool,
            /// The measured value
            PV: f32,
            /// The setpoint
            SP: f32,
            /// The output in manual, which the limits do not touch
            X0: f32,
            /// The gain
            KP: f32,
            /// The integral time in seconds; 0 turns the integral off
            TR: f32,
            /// The derivative time in seconds
            TD: f32,
            /// The time that a step stands for; leave it unwired to have it measured
            CYCLE: Time,
            /// The lowest output. The limits act, without wind-up, only if OUT_MIN < OUT_MAX
            OUT_MIN: f32,
            /// The highest output
            OUT_MAX: f32,
        }
        outputs {
            /// The controller's output
            XOUT: f32,
        }
        state {
            integral: f64, last_error: f64, last: Pace,
            /// What brings the integral part to limits that exclude 0. As part of the integral, a lower TR would multiply it.
            preload: f64,
        }
    }
}

impl ByClock for Pid {
    #[inline(always)]
    fn tick(&mut self, clock: &Clock) {
        self.control::<false>(clock);
    }

    #[inline(always)]
    fn try_tick(&mut self, clock: &Clock) -> bool {
        self.control::<true>(clock)
    }
}

impl Pid {
    /// With `USUAL_ONLY` it gives up at a limit, and after a pause.
    #[inline(always)]
    fn control<const USUAL_ONLY: bool>(&mut self, clock: &Clock) -> bool {
        if !self.AUTO {
            (self.XOUT, self.last) = (self.X0, Pace::NEVER);
            return true;
        }
        let (gain, error) = (f64::from(self.KP), f64::from(self.SP) - f64::from(self.PV));
        let change = if self.last.has_run() { error - self.last_error } else { 0.0 };
        let (step, has_paused) = if USUAL_ONLY {
            self.last.uncapped_step(self.CYCLE, clock)
        } else {
            (self.last.step(self.CYCLE, clock), false)
        };
        if has_paused {
            return false;
        }
        let direct = gain * (error + f64::from(self.TD) * change / step.span.seconds());
        let (weight, before) = (if self.TR > 0.0 { gain / f64::from(self.TR) } else { 0.0 }, self.integral);
        self.last_error = error;
        if weight != 0.0 {
            self.integral += error * step.time.seconds();
        }
        let preload = if weight == 0.0 { 0.0 } else { self.preload };
        let mut output = direct + preload + weight * self.integral;
        let (low, high) = (f64::from(self.OUT_MIN), f64::from(self.OUT_MAX));
        if low < high && !(low..=high).contains(&output) {
            if USUAL_ONLY {
                return false;
            }
            // The integral may take the output as far as the limit, and may never hold it there alone.
            let (old, new) = (preload + weight * before, preload + weight * self.integral);
            let (natural, term) = if output > high {
                let term = new.min(old.max(high - direct));
                (term.min(high.max(preload)), term.min(high))
            } else {
                let term = new.max(old.min(low - direct));
                (term.max(low.min(preload)), term.max(low))
            };
            if weight != 0.0 {
                (self.integral, self.preload) = ((natural - preload) / weight, preload + term - natural);
            }
            output = output.clamp(low, high);
        }
        self.XOUT = output as f32;
        true
    }
}

impl Behaviour for Pid {
    const NEEDED: &[Pins] = &[pins![AUTO], pins![KP]];
    const SECONDS: Pins = pins![TR, TD];

    by_clock!();

    fn deciding(&self) -> Pins {
        if self.AUTO { Pins(!pins![X0].0) } else { pins![AUTO, X0] }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        if were_bad != pins![X0] {
            self.last = Pace::NEVER;
        }
    }
}

block! {
    /// Integrates its input over time, per second.
    ///
    /// It uses the trapezoidal rule and sums in 64 bits, so a large total still takes in a small flow.
    Integral {
        inputs {
            /// Integrates while TRUE
            RUN: bool,
            /// Sets XOUT to X0
            R1: bool,
            /// The rate
            XIN: f32,
            /// The value after a reset
            X0: f32,
            /// The time that a step stands for; leave it unwired to have it measured
            CYCLE: Time,
        }
        outputs {
            /// RUN and not R1
            Q: bool,
            /// The integral
            XOUT: f32,
        }
        state { total: f64, last_input: f32, last: Pace, }
    }
}

impl ByClock for Integral {
    #[inline(always)]
    fn tick(&mut self, clock: &Clock) {
        self.Q = self.RUN && !self.R1;
        if self.R1 {
            self.total = self.X0.into();
        }
        if self.Q {
            let earlier = if self.last.has_run() { self.last_input } else { self.XIN };
            self.total +=
                f64::midpoint(earlier.into(), self.XIN.into()) * self.last.step(self.CYCLE, clock).time.seconds();
            self.last_input = self.XIN;
        } else {
            self.last = Pace::NEVER;
        }
        self.XOUT = self.total as f32;
    }
}

impl Behaviour for Integral {
    const NEEDED: &[Pins] = &[pins![RUN]];

    by_clock!();

    fn deciding(&self) -> Pins {
        match (self.R1, self.RUN) {
            (true, _) => pins![R1, X0],
            (_, false) => pins![R1, RUN],
            _ => pins![R1, RUN, XIN, CYCLE],
        }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        if were_bad != pins![X0] {
            self.last = Pace::NEVER;
        }
    }
}

block! {
    /// The rate of change of its input per second, smoothed over four samples.
    ///
    /// XOUT = (3 · (x − x₋₃) + x₋₁ − x₋₂) / (10 · dt). It starts with its history full of the first sample,
    /// and again after a bad input, so it does not kick.
    Derivative {
        inputs {
            /// XOUT is 0 while this is FALSE
            RUN: bool,
            /// The signal
            XIN: f32,
            /// The time that a step stands for; leave it unwired to have it measured
            CYCLE: Time,
        }
        outputs {
            /// The rate of change
            XOUT: f32,
        }
        state { samples: [f32; 3], steps: [f64; 2], last: Pace, }
    }
}

impl Behaviour for Derivative {
    const NEEDED: &[Pins] = &[pins![RUN]];

    #[inline]
    fn step(&mut self, cpu: &mut Cpu) {
        let fresh = !self.last.has_run();
        let step = self.last.step(self.CYCLE, &cpu.clock).span.seconds();
        if fresh || !self.RUN {
            (self.samples, self.steps) = ([self.XIN; 3], [step; 2]);
        }
        let ([x1, x2, x3], [step1, step2]) = (self.samples.map(f64::from), self.steps);
        let rise = 3.0 * (f64::from(self.XIN) - x3) + x1 - x2;
        self.XOUT = (rise / (3.0 * (step + step1 + step2) + step1)) as f32;
        (self.samples, self.steps) = ([self.XIN, self.samples[0], self.samples[1]], [step, step1]);
    }

    fn deciding(&self) -> Pins {
        if self.RUN { Pins::ALL } else { pins![RUN] }
    }

    fn resume(&mut self, _: Pins, _: &Clock) {
        self.last = Pace::NEVER;
    }
}

block! {
    /// Moves its output from X0 to X1 in a straight line.
    ///
    /// It starts again at X0 each time RUN rises, and holds its output when RUN drops.
    Ramp {
        inputs {
            /// Ramps while TRUE
            RUN: bool,
            /// The start, taken when RUN rises
            X0: f32,
            /// The end
            X1: f32,
            /// The time from start to end
            TR: Time,
            /// The time that a step stands for; leave it unwired to have it measured
            CYCLE: Time,
        }
        outputs {
            /// The ramp is under way
            BUSY: bool,
            /// The ramp's value
            XOUT: f32,
        }
        state { start: f32, elapsed: Time, was_running: bool, last: Pace, }
    }
}

impl ByClock for Ramp {
    #[inline(always)]
    fn tick(&mut self, clock: &Clock) {
        let step = self.last.step(self.CYCLE, clock);
        if rises(self.RUN, &mut self.was_running) {
            (self.start, self.elapsed, self.BUSY) = (self.X0, Time::ZERO, true);
        } else if self.RUN {
            self.elapsed = self.elapsed.plus(step.time);
        }
        self.BUSY &= self.RUN && self.elapsed < self.TR;
        if self.BUSY {
            let share = self.elapsed.0 as f64 / self.TR.0 as f64;
            self.XOUT = (f64::from(self.start) + (f64::from(self.X1) - f64::from(self.start)) * share) as f32;
        } else if self.RUN {
            self.XOUT = self.X1;
        }
    }
}

impl Behaviour for Ramp {
    const NEEDED: &[Pins] = &[pins![RUN]];

    by_clock!();

    fn deciding(&self) -> Pins {
        if self.RUN { Pins::ALL } else { pins![RUN] }
    }

    fn resume(&mut self, _: Pins, _: &Clock) {
        self.last = Pace::NEVER;
    }
}

block! {
    /// A thermostat: TRUE below XIN2 − EPS, FALSE above XIN2 + EPS, unchanged between.
    ///
    /// OpenPLC's runtime has the opposite sense: swap XIN1 and XIN2 when you bring a program from it.
    Hysteresis {
        inputs {
            /// The measured value
            XIN1: f32,
            /// The middle of the band
            XIN2: f32,
            /// Half the width of the band
            EPS: f32,
        }
        outputs {
            /// The switch
            Q: bool,
        }
    }
}

impl ByClock for Hysteresis {
    #[inline(always)]
    fn tick(&mut self, _: &Clock) {
        let (below, above) = (self.XIN1 < self.XIN2 - self.EPS, self.XIN1 > self.XIN2 + self.EPS);
        self.Q = below | (self.Q & !above);
    }
}

impl Behaviour for Hysteresis {
    by_clock!();
}
