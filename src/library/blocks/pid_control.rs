//! PID_CONTROL, the controller for new loops.

use std::f64::consts::E;

use super::cycle::{LastRun, Pace};
use crate::engine::{Clock, Cpu, Memory};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::Pins;
use crate::value::{SECOND, Time, Word};

/// A reading is in doubt if it alone would move the output by more than this share of its range.
const DOUBTED_SHARE: f64 = 0.1;
/// What makes a change smooth fades with TI, within these seconds; without TI, with the first.
const FADE: [f64; 2] = [10.0, 60.0];

pub fn members() -> Vec<Builtin> {
    vec![Controller::declare("PID_CONTROL")]
}

block! {
    /// The PID controller that we recommend: XOUT = KP · (e + ∫e dt / TI + TD · de/dt) + FEED_FORWARD.
    ///
    /// e is SP − PV, so the output rises while PV is too low, as a heater needs. For cooling, or a pump that empties a
    /// tank, set DIRECT.
    ///
    /// - The derivative acts on a filtered PV alone, so neither a new setpoint nor a polled sensor makes it kick.
    /// - A reading that would move the output by more than a tenth of its range counts only once the next one bears it out,
    ///   or it has stood for FILTER. So one wild sample does little. The very first reading has none before it, and is
    ///   acted on, but a jump from it is no slope.
    /// - The integral takes the output as far as a limit, and no further.
    /// - The output goes on from where it was after manual, tracking, new gains, a bad input, a stop, and with `retain`, a
    ///   restart. It then moves over to the formula's value with the time constant TI, but at least 10 s and at most a minute.
    ///   After a bad input that lasts no longer than twice FILTER, it simply carries on.
    /// - In manual and while tracking, PV and SP may be bad. A negative gain or time, or OUT_MIN above OUT_MAX, makes XOUT bad.
    ///
    /// ```yaml
    /// variables:
    ///   temperature: {type: REAL, writable: true}
    ///   auto: {type: BOOL, init: true, writable: true}
    ///   by_hand: {type: REAL, writable: true}
    ///   power: {type: REAL, from: heater.XOUT, unit: "%"}
    /// blocks:
    ///   heater:
    ///     type: PID_CONTROL
    ///     inputs: {PV: temperature, SP: 75, KP: 4, TI: 2m, TD: 10s, AUTO: auto, X0: by_hand}
    /// ```
    Controller {
        inputs {
            /// The measured value
            PV: f32,
            /// The setpoint
            SP: f32,
            /// The gain: how far the output moves for an error of 1
            KP: f32,
            /// The integral time; 0 turns the integral off
            TI: Time,
            /// The derivative time; 0 turns the derivative off
            TD: Time,
            /// At least twice the time between readings of PV. It smooths the derivative, as does a tenth of TD if that is longer
            FILTER: Time = Time(2 * SECOND),
            /// TRUE for direct action: the output rises with PV. FALSE for reverse action
            DIRECT: bool,
            /// The lowest output
            OUT_MIN: f32,
            /// The highest output
            OUT_MAX: f32 = 100.0_f32,
            /// Added to the output at once
            FEED_FORWARD: f32,
            /// FALSE is manual
            AUTO: bool = true,
            /// The output in manual, within the limits
            X0: f32,
            /// While something else drives the valve, as in a cascade that is open. Manual beats it
            TRACK: bool,
            /// The output while tracking, within the limits
            TRACK_VALUE: f32,
        }
        outputs {
            /// The controller's output
            XOUT | OUT: f32,
            /// A limit is holding it back
            LIMITED: bool,
        }
        state {
            /// In the output's unit, so that a new TI does not scale it.
            integral: f64,
            /// What makes a change smooth. In the integral it would stay, and take the proportional part away for good.
            offset: f64,
            /// The last reading that was believed, and the one that is in doubt.
            believed: f32,
            doubted: f32,
            doubted_for: Time,
            is_in_doubt: bool,
            /// Two lags in a row, so that the slope has no steps.
            lags: [f64; 2],
            /// The signed gain, TD and each lag in seconds, and the limits, as they last were.
            last_gain: f64,
            last_td: f64,
            last_lag: f64,
            last_limits: [f32; 2],
            has_output: bool,
            /// A reading has been borne out.
            has_reading: bool,
            /// PV is bad, in manual.
            is_blind: bool,
            /// The loop has been open since the last step.
            was_open: bool,
            was_held: bool,
            /// It was in manual or tracking, whose output is the best guess at what the process needs.
            was_driven: bool,
            last: Pace,
            start: LastRun,
        }
    }
}

/// How far a lag with this time constant goes in `seconds`.
fn share(seconds: f64, constant: f64) -> f64 {
    if constant > 0.0 { -(-seconds / constant).exp_m1() } else { 1.0 }
}

impl Controller {
    fn limits(&self) -> [f64; 2] {
        [self.OUT_MIN, self.OUT_MAX].map(f64::from)
    }

    fn limit(&self, value: f64) -> f64 {
        value.max(self.OUT_MIN.into()).min(self.OUT_MAX.into())
    }

    fn show(&mut self, wanted: f64) {
        (self.XOUT, self.LIMITED, self.has_output) = (self.limit(wanted) as f32, self.limit(wanted) != wanted, true);
    }

    /// The time constant of each lag.
    fn lag(&self) -> f64 {
        self.FILTER.seconds().max(self.TD.seconds() / 10.0) / 2.0
    }

    /// Whether PV lies so far from `reading` that the step would move the output by much, at the derivative's peak.
    fn is_far_from(&self, reading: f32) -> bool {
        let ([low, high], step) = (self.limits(), (f64::from(self.PV) - f64::from(reading)).abs());
        self.FILTER > Time::ZERO
            && f64::from(self.KP) * step * (1.0 + self.TD.seconds() / (E * self.lag())) > DOUBTED_SHARE * (high - low)
    }

    /// Until one is borne out, each is believed, but a jump from it is no slope.
    fn take_first_reading(&mut self, elapsed: Time) {
        if self.doubted_for == Time::ZERO || self.is_far_from(self.believed) {
            (self.lags, self.doubted_for) = ([self.PV.into(); 2], Time(1));
        } else {
            self.doubted_for = self.doubted_for.plus(elapsed);
            self.has_reading = self.PV != self.believed || self.doubted_for >= self.FILTER;
        }
        self.believed = self.PV;
    }

    /// Of three readings in a row, a middle one that lies far from both is dropped.
    fn take_reading(&mut self, elapsed: Time) {
        if !self.has_reading {
            return self.take_first_reading(elapsed);
        }
        let distance = |from: f32| (f64::from(self.PV) - f64::from(from)).abs();
        if self.is_in_doubt {
            self.doubted_for = self.doubted_for.plus(elapsed);
            if self.PV == self.doubted && self.doubted_for < self.FILTER {
                return;
            }
            if distance(self.doubted) <= distance(self.believed) {
                self.believed = self.doubted;
            }
        }
        (self.is_in_doubt, self.doubted, self.doubted_for) = (self.is_far_from(self.believed), self.PV, Time::ZERO);
        if !self.is_in_doubt {
            self.believed = self.PV;
        }
    }

    /// Of the believed reading, per second. A new filter takes over from the old one at the same slope.
    fn slope(&mut self, seconds: f64) -> f64 {
        let (lag, reading, before) = (self.lag(), f64::from(self.believed), self.lags[1]);
        let old = share(seconds, self.last_lag);
        self.lags[0] += old * (reading - self.lags[0]);
        self.lags[1] += old * (self.lags[0] - self.lags[1]);
        let change = self.lags[1] - before;
        if std::mem::replace(&mut self.last_lag, lag) != lag {
            let behind = change * (1.0 / share(seconds, lag) - 1.0);
            self.lags = [reading - behind, reading - 2.0 * behind];
        }
        change / seconds
    }

    /// Makes the output `wanted`, where `rest` is the formula without the integral. It may stay beyond a limit that it is to be at.
    fn go_on_from(&mut self, wanted: f64, rest: f64) {
        let is_there = self.limit(rest + self.integral) == self.limit(wanted);
        self.offset = if is_there { 0.0 } else { self.limit(wanted) - rest - self.integral };
    }

    /// `proportional` is that part, and `rest` all but the integral.
    fn integrate(&mut self, proportional: f64, rest: f64, seconds: f64) {
        let [low, high] = self.limits();
        let has_new_limits = std::mem::replace(&mut self.last_limits, [self.OUT_MIN, self.OUT_MAX]) != self.last_limits;
        if self.TI == Time::ZERO {
            self.offset += std::mem::take(&mut self.integral);
            return;
        }
        let (before, grown) = (self.integral, self.integral + proportional * seconds / self.TI.seconds());
        self.integral = grown.min(before.max(high - rest)).max(before.min(low - rest));
        // It must not hold the output at a limit against the error. Only a new limit corrects that at once: a spike of the
        // feed-forward must leave no trace.
        let steady = self.integral + f64::from(self.FEED_FORWARD);
        let excess = steady - steady.min(high - proportional.min(0.0)).max(low - proportional.max(0.0));
        self.integral -= excess * if has_new_limits { 1.0 } else { share(seconds, self.TI.seconds() / 4.0) };
    }

    fn control(&mut self, seconds: f64, span: f64) {
        if self.was_open {
            self.lags = [self.believed.into(); 2];
        }
        let (gain, td) = (f64::from(if self.DIRECT { -self.KP } else { self.KP }), self.TD.seconds());
        let (error, slope) = (f64::from(self.SP) - f64::from(self.believed), self.slope(span));
        let feed_forward = f64::from(self.FEED_FORWARD);
        let rest = |gain: f64, td: f64| gain * (error - td * slope) + feed_forward;
        if std::mem::take(&mut self.was_driven) {
            self.integral = f64::from(self.XOUT) - feed_forward;
        }
        if self.has_output && self.was_open {
            self.go_on_from(self.XOUT.into(), rest(gain, td));
        } else if self.has_output && (gain, td) != (self.last_gain, self.last_td) {
            self.go_on_from(rest(self.last_gain, self.last_td) + self.integral + self.offset, rest(gain, td));
        } else {
            self.offset -= share(seconds, self.TI.seconds().clamp(FADE[0], FADE[1])) * self.offset;
        }
        self.integrate(gain * error, rest(gain, td) + self.offset, if self.was_open { 0.0 } else { seconds });
        (self.last_gain, self.last_td, self.was_open) = (gain, td, false);
        self.show(rest(gain, td) + self.integral + self.offset);
    }
}

impl Behaviour for Controller {
    const NEEDED: &[Pins] = &[pins![PV], pins![SP], pins![KP]];

    fn complaint(input: usize, words: &[u64]) -> Option<String> {
        if pins![KP].has(input) && f32::from_word(words[0]) < 0.0 {
            return Some("KP must not be negative; for the opposite action, set DIRECT".into());
        }
        (pins![TI, TD, FILTER].has(input) && (words[0] as i64) < 0).then(|| "a time must not be negative".into())
    }

    fn rejects(&self, _: &Memory) -> bool {
        let is_negative = self.KP < 0.0 || self.TI.min(self.TD).min(self.FILTER) < Time::ZERO;
        self.OUT_MIN > self.OUT_MAX || (self.AUTO && !self.TRACK && is_negative)
    }

    fn step(&mut self, cpu: &mut Cpu) {
        let (step, is_new_start) = (self.last.step(Time::ZERO, &cpu.clock), self.start.is_new_start(&cpu.clock));
        let is_long = match std::mem::take(&mut self.was_held) {
            true => step.span.since(cpu.clock.period) > self.FILTER.plus(self.FILTER),
            false => step.skipped > Time::ZERO,
        };
        self.was_open |= is_new_start || is_long;
        let is_blind = std::mem::take(&mut self.is_blind);
        if !self.AUTO || self.TRACK {
            self.was_open = true;
            if !is_blind {
                self.take_reading(step.time);
            }
            self.show(if self.AUTO { self.TRACK_VALUE } else { self.X0 }.into());
            self.was_driven = true;
            return;
        }
        let before = self.believed;
        self.take_reading(step.time);
        let is_unsure = !self.has_reading || (self.is_in_doubt && self.believed == before);
        if self.was_open && self.has_output && is_unsure {
            // It must not go on from a wild reading.
            return self.show(self.XOUT.into());
        }
        self.control(step.time.seconds(), step.span.seconds());
    }

    fn deciding(&self) -> Pins {
        match (self.AUTO, self.TRACK) {
            (false, _) => pins![AUTO, X0, OUT_MIN, OUT_MAX],
            (_, true) => pins![AUTO, TRACK, TRACK_VALUE, OUT_MIN, OUT_MAX],
            _ => Pins(!pins![X0, TRACK_VALUE].0),
        }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.is_blind = were_bad.meets(pins![PV]);
        self.was_held = were_bad == Pins::NONE || were_bad.meets(Pins(!pins![X0, TRACK_VALUE].0));
    }
}
