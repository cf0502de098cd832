//! Blocks that scale, limit or compare a signal.

use super::cycle::Pace;
use crate::engine::{Clock, Cpu};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::Pins;
use crate::library::types::Point;
use crate::value::{Time, Word};

pub fn members() -> Vec<Builtin> {
    vec![
        Rotation::declare("ROTATION_DIFFERENCE"),
        Curve::declare("CHARCURVE"),
        Linear::declare("LIN_TRAFO"),
        LimitAlarm::declare("LIMITALARM"),
        SlopeLimit::<i16>::declare("RAMP_INT"),
        SlopeLimit::<f32>::declare("RAMP_REAL"),
    ]
}

block! {
    /// The step between two readings of a 16-bit encoder, the shorter way round.
    Rotation {
        inputs {
            /// This reading
            curValue: u16,
            /// The one before
            lastValue: u16,
        }
        outputs {
            /// The step
            diffValues: i16,
        }
    }
}

impl Behaviour for Rotation {
    fn step(&mut self, _: &mut Cpu) {
        self.diffValues = self.curValue.wrapping_sub(self.lastValue) as i16;
    }
}

block! {
    /// Looks a value up on a curve of straight segments.
    ///
    /// Wire P as a list: `[{X: 0, Y: 0}, {X: 100, Y: 250}]`. With ERR 1 or 4, OUT is 0.
    Curve {
        inputs {
            /// The X to look up
            IN: i16,
            /// How many of the points are used, from 2 to 11
            N: i16,
            /// The points, by rising X
            P: [Point; 11],
        }
        outputs {
            /// The Y there
            OUT: i16,
            /// 1: the points are not sorted. 2: IN is off the curve, and OUT is its nearest end. 4: bad N
            ERR: u8,
        }
    }
}

impl Behaviour for Curve {
    const NEEDED: &[Pins] = &[pins![N], pins![P]];

    fn complaint(input: usize, words: &[u64]) -> Option<String> {
        (pins![N].has(input) && !(2..=11).contains(&words[0])).then(|| "N must be from 2 to 11".into())
    }

    fn step(&mut self, _: &mut Cpu) {
        let points = usize::try_from(self.N).ok().and_then(|count| self.P.get(..count)).unwrap_or_default();
        (self.OUT, self.ERR) = match points {
            [] | [_] => (0, 4),
            _ if !points.is_sorted_by(|a, b| a.x < b.x) => (0, 1),
            [first, ..] if self.IN < first.x => (first.y, 2),
            _ => match points.array_windows().find(|[_, end]| self.IN <= end.x) {
                Some([start, end]) => {
                    let span = |from: i16, to: i16| i64::from(to) - i64::from(from);
                    (
                        (i64::from(start.y) + span(start.y, end.y) * span(start.x, self.IN) / span(start.x, end.x))
                            as i16,
                        0,
                    )
                }
                None => (points[points.len() - 1].y, 2),
            },
        };
    }
}

block! {
    /// Maps one range onto another in a straight line.
    ///
    /// Either range may run downward. Outside the input range OUT is at its nearest end; with an empty one it holds.
    Linear {
        inputs {
            /// The value
            IN: f32,
            /// One end of its range
            IN_MIN: f32,
            /// The other end
            IN_MAX: f32,
            /// OUT at IN_MIN
            OUT_MIN: f32,
            /// OUT at IN_MAX
            OUT_MAX: f32,
        }
        outputs {
            /// The mapped value
            OUT: f32,
            /// IN_MIN equals IN_MAX, or IN is not between them
            ERROR: bool,
        }
    }
}

impl Behaviour for Linear {
    const NEEDED: &[Pins] = &[pins![IN_MIN, IN_MAX], pins![OUT_MIN, OUT_MAX]];

    fn step(&mut self, _: &mut Cpu) {
        let [input, in_min, in_max, out_min, out_max] =
            [self.IN, self.IN_MIN, self.IN_MAX, self.OUT_MIN, self.OUT_MAX].map(f64::from);
        let share = (input - in_min) / (in_max - in_min);
        self.ERROR = !(0.0..=1.0).contains(&share);
        if in_min != in_max {
            self.OUT = (out_min + (out_max - out_min) * share.clamp(0.0, 1.0)) as f32;
        }
    }
}

block! {
    /// Says whether a value is over, under or within two limits. A value at a limit is within.
    LimitAlarm {
        inputs {
            /// The value
            IN: f32,
            /// The upper limit
            HIGH: f32,
            /// The lower limit
            LOW: f32,
        }
        outputs {
            /// IN is over HIGH
            O: bool,
            /// IN is under LOW
            U: bool,
            /// Neither
            IL: bool,
        }
    }
}

impl Behaviour for LimitAlarm {
    fn step(&mut self, _: &mut Cpu) {
        (self.O, self.U) = (self.IN > self.HIGH, self.IN < self.LOW);
        self.IL = !self.O && !self.U;
    }
}

trait Ramped: Word + Into<f64> {
    /// The output for an exact `position` that is moving up or down.
    fn shown(position: f64, rising: bool) -> Self;
}

impl Ramped for f32 {
    fn shown(position: f64, _: bool) -> Self {
        position as f32
    }
}

impl Ramped for i16 {
    fn shown(position: f64, rising: bool) -> Self {
        // Never ahead of the slope, but ten steps of 0.1 make 1.
        (if rising { (position + 1e-6).floor() } else { (position - 1e-6).ceil() }) as i16
    }
}

block! {
    /// Follows its input, no faster than a given slope. It starts from 0.
    SlopeLimit<T: Ramped> {
        inputs {
            /// The value to follow
            IN: T,
            /// The most that OUT rises in a TIMEBASE
            ASCEND: T,
            /// The most that OUT falls in a TIMEBASE
            DESCEND: T,
            /// 0 makes the slopes per run
            TIMEBASE: Time,
            /// Holds OUT where it is
            RESET: bool,
        }
        outputs {
            /// The slowed value
            OUT: T,
        }
        state { position: f64, last: Pace, }
    }
}

impl<T: Ramped> Behaviour for SlopeLimit<T> {
    const NEEDED: &[Pins] = &[pins![ASCEND, DESCEND]];

    fn step(&mut self, cpu: &mut Cpu) {
        let step = self.last.step(Time::ZERO, &cpu.clock).time;
        if self.RESET {
            return;
        }
        let share = if self.TIMEBASE > Time::ZERO { step.0 as f64 / self.TIMEBASE.0 as f64 } else { 1.0 };
        let [up, down] = [self.ASCEND, self.DESCEND].map(|slope| slope.into().abs() * share);
        let position = self.IN.into().clamp(self.position - down, self.position + up);
        if position != self.position {
            self.OUT = T::shown(position, position > self.position);
        }
        self.position = position;
    }

    fn deciding(&self) -> Pins {
        if self.RESET { pins![RESET] } else { Pins::ALL }
    }

    fn resume(&mut self, _: Pins, _: &Clock) {
        self.last = Pace::NEVER;
    }
}
