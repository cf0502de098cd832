//! Average, Minimum, Maximum and Interpolative (OPC 10000-13). The history has every change, so between two samples a
//! value is stepped, not sloped.

use ::opcua::types::{AggregateConfiguration, NodeId, ObjectId, StatusCode, Variant};

use super::wire::{Outcome, Sample};
use crate::protocol::opcua::variant;
use crate::store::{Mark, Point};
use crate::value::{MILLISECOND, Scalar, Type};

/// Bits of a status, each with the InfoType that gives it its meaning.
const CALCULATED: u32 = 0x401;
const INTERPOLATED: u32 = 0x402;
const PARTIAL: u32 = 0x404;
const MULTIPLE_VALUES: u32 = 0x410;
/// How many samples back a value that is not bad is looked for.
const LOOK_BACK: u32 = 100;

#[derive(Clone, Copy, PartialEq)]
enum Function {
    Interpolative,
    Average,
    Minimum,
    Maximum,
}

#[derive(Clone, Copy)]
pub struct Aggregate {
    function: Function,
    is_uncertain_bad: bool,
    percent_bad: u8,
    percent_good: u8,
}

/// From `start`, which is in them, to `end`, which is not; backwards if that is the earlier.
#[derive(Clone, Copy)]
pub struct Intervals {
    start: i128,
    end: i128,
    step: i128,
}

/// The samples in one interval.
#[derive(Clone, Default)]
struct Tally {
    good: u64,
    bad: u64,
    uncertain: u64,
    sum: f64,
    /// The furthest of the good ones, with how often it comes; and how far an uncertain one has gone.
    extreme: Option<(f64, Point, u32)>,
    doubtful: Option<f64>,
}

impl Intervals {
    /// With 0 `milliseconds` there is just one.
    pub fn new(start: i64, end: i64, milliseconds: f64) -> Outcome<Self> {
        let (start, end) = (i128::from(start), i128::from(end));
        if start == end || !(0.0..f64::INFINITY).contains(&milliseconds) {
            return Err(StatusCode::BadInvalidArgument);
        }
        let length = if milliseconds == 0.0 {
            (end - start).abs()
        } else {
            i128::from((milliseconds * MILLISECOND as f64) as i64).max(1)
        };
        Ok(Self { start, end, step: length * (end - start).signum() })
    }

    /// The first `most`, and any others.
    pub fn split(self, most: u32) -> (Self, Option<Self>) {
        let middle = self.start + self.step * i128::from(most);
        if (self.end - middle).signum() != self.step.signum() {
            return (self, None);
        }
        (Self { end: middle, ..self }, Some(Self { start: middle, ..self }))
    }

    fn count(self) -> usize {
        (self.end - self.start).unsigned_abs().div_ceil(self.step.unsigned_abs()) as usize
    }

    fn start_of(self, index: usize) -> i64 {
        (self.start + self.step * index as i128) as i64
    }
}

fn sample(value: Variant, is_good: bool, bits: u32, time: i64) -> Sample {
    let status = if is_good { StatusCode::Good } else { StatusCode::UncertainDataSubNormal };
    Sample { value, status: StatusCode::from(status.bits() | bits), source_time: time, server_time: time }
}

fn failed(status: StatusCode, time: i64) -> Sample {
    Sample { source_time: time, ..Sample::failed(status, time) }
}

fn encode(ty: &Type, point: &Point) -> Variant {
    point.words.as_ref().map_or(Variant::Empty, |words| variant::encode(ty, words))
}

impl Aggregate {
    pub fn new(function: &NodeId, wanted: &AggregateConfiguration, ty: &Type) -> Outcome<Self> {
        let is_number = ty.scalar().is_some_and(|scalar| !matches!(scalar, Scalar::Date | Scalar::Dt));
        let functions = [
            (ObjectId::AggregateFunction_Interpolative, Function::Interpolative, true),
            (ObjectId::AggregateFunction_Average, Function::Average, is_number),
            (ObjectId::AggregateFunction_Minimum, Function::Minimum, is_number),
            (ObjectId::AggregateFunction_Maximum, Function::Maximum, is_number),
        ];
        let found = functions.into_iter().find(|(id, _, applies)| function == id && *applies);
        let function = found.ok_or(StatusCode::BadAggregateNotSupported)?.1;
        let (is_uncertain_bad, percent_bad, percent_good) = match wanted.use_server_capabilities_defaults {
            true => (true, 100, 100),
            false => (wanted.treat_uncertain_as_bad, wanted.percent_data_bad, wanted.percent_data_good),
        };
        if percent_bad > 100 || percent_good > 100 || percent_good < 100 - percent_bad {
            return Err(StatusCode::BadAggregateInvalidInputs);
        }
        Ok(Self { function, is_uncertain_bad, percent_bad, percent_good })
    }

    /// `visit` shows the samples from one time to another, both included, up to a limit.
    pub fn compute(
        self,
        intervals: Intervals,
        ty: &Type,
        now: i64,
        visit: impl Fn(i64, i64, u32, &mut dyn FnMut(Point)) -> Outcome,
    ) -> Outcome<Vec<Sample>> {
        if self.function == Function::Interpolative {
            return self.interpolate(intervals, ty, now, visit);
        }
        let (mut tallies, last) = (vec![Tally::default(); intervals.count()], intervals.end - intervals.step.signum());
        visit(intervals.start as i64, last as i64, u32::MAX, &mut |point| {
            self.count(&mut tallies[((i128::from(point.time) - intervals.start) / intervals.step) as usize], ty, point);
        })?;
        let conclude = |(index, tally)| {
            let start = intervals.start_of(index);
            let end = i128::from(start) + intervals.step;
            let is_partial =
                (end - intervals.end).signum() == intervals.step.signum() || end.max(start.into()) > now.into();
            self.conclude(tally, ty, start, is_partial)
        };
        Ok(tallies.into_iter().enumerate().map(conclude).collect())
    }

    fn is_usable(self, point: &Point) -> bool {
        point.mark != Mark::Bad && !(point.mark == Mark::Uncertain && self.is_uncertain_bad)
    }

    fn count(self, tally: &mut Tally, ty: &Type, point: Point) {
        let number =
            point.words.as_ref().zip(ty.scalar()).map(|(words, scalar)| variant::number(scalar, words[0]).to_f64());
        let Some(number) = number.filter(|_| self.is_usable(&point)) else {
            return tally.bad += 1;
        };
        let reach = if self.function == Function::Minimum { -number } else { number };
        if point.mark == Mark::Uncertain {
            tally.uncertain += 1;
            return tally.doubtful = Some(tally.doubtful.map_or(reach, |other| other.max(reach)));
        }
        (tally.good, tally.sum) = (tally.good + 1, tally.sum + number);
        match &mut tally.extreme {
            Some((furthest, _, count)) if reach <= *furthest => *count += u32::from(reach == *furthest),
            extreme => *extreme = Some((reach, point, 1)),
        }
    }

    fn conclude(self, tally: Tally, ty: &Type, start: i64, is_partial: bool) -> Sample {
        let Some((furthest, point, count)) = &tally.extreme else { return failed(StatusCode::BadNoData, start) };
        if self.function == Function::Average {
            let is_share = |count: u64, percent: u8| {
                100 * count >= u64::from(percent) * (tally.good + tally.bad + tally.uncertain)
            };
            let is_good = is_share(tally.good, self.percent_good);
            if !is_good && is_share(tally.bad, self.percent_bad) {
                return failed(StatusCode::Bad, start);
            }
            return sample((tally.sum / tally.good as f64).into(), is_good, CALCULATED, start);
        }
        let is_good = tally.bad == 0 && tally.doubtful.is_none_or(|doubtful| doubtful <= *furthest);
        let bits =
            [(point.time != start || !is_good, CALCULATED), (is_partial, PARTIAL), (*count > 1, MULTIPLE_VALUES)];
        sample(
            encode(ty, point),
            is_good,
            bits.iter().filter(|(applies, _)| *applies).fold(0, |all, (_, bits)| all | bits),
            start,
        )
    }

    fn interpolate(
        self,
        intervals: Intervals,
        ty: &Type,
        now: i64,
        visit: impl Fn(i64, i64, u32, &mut dyn FnMut(Point)) -> Outcome,
    ) -> Outcome<Vec<Sample>> {
        let mut times = Vec::from_iter((0..intervals.count()).map(|index| intervals.start_of(index)));
        times.sort_unstable();
        // The latest that is usable, and whether it is good and nothing has come since.
        let at = |latest: &(Option<Point>, bool), time: i64| match latest {
            (Some(point), is_good) if time <= now => {
                sample(encode(ty, point), *is_good, if point.time == time { 0 } else { INTERPOLATED }, time)
            }
            _ => failed(StatusCode::BadNoData, time),
        };
        let (mut before, mut latest, mut samples) = (Vec::new(), (None, false), Vec::new());
        visit(times[0] - 1, i64::MIN, LOOK_BACK, &mut |point| before.push(point))?;
        let mut take = |point: Point| {
            let passed = times[samples.len()..].iter().take_while(|time| **time < point.time);
            samples.extend(Vec::from_iter(passed.map(|time| at(&latest, *time))));
            latest.1 = matches!(point.mark, Mark::Good | Mark::Forced);
            latest.0 = Some(point).filter(|point| self.is_usable(point)).or(latest.0.take());
        };
        before.into_iter().rev().for_each(&mut take);
        visit(times[0], times[times.len() - 1], u32::MAX, &mut take)?;
        samples.extend(Vec::from_iter(times[samples.len()..].iter().map(|time| at(&latest, *time))));
        if intervals.step < 0 {
            samples.reverse();
        }
        Ok(samples)
    }
}
