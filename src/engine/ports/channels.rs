//! Counter inputs and pulse outputs. Simulated ones run here; the others are run by the [`World`].

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::World;
use super::generator::{Generator, PulseError};
use crate::engine::hardware::Channel;
use crate::value::{Slot, Time};

#[derive(Default)]
pub struct Lines {
    pub generator: Generator,
    /// Edges that the counter has yet to take, by the direction input's level and by whether they rose.
    pub edges: [[u32; 2]; 2],
    /// By [`Side`].
    pub has_failed: [bool; 2],
    pub has_lost_edges: bool,
    /// `None` while the counter is off.
    pub count: Option<i32>,
    /// The block that drives the output.
    pub owner: Option<Slot>,
    /// What the output was doing when the logic stopped.
    suspended: Option<Generator>,
    /// Whoever runs the output, to be told of a change.
    pub timer: Option<std::thread::Thread>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Input,
    Output,
}

impl Lines {
    pub fn note_edge(&mut self, direction: bool, has_risen: bool) {
        let edges = &mut self.edges[usize::from(direction)][usize::from(has_risen)];
        *edges = edges.wrapping_add(1);
    }

    pub fn note_failure(&mut self, side: Side) {
        self.has_failed[side as usize] = true;
        self.has_lost_edges |= side == Side::Input;
        if side == Side::Output && self.generator.is_on() {
            self.generator.fail(PulseError::Hardware);
        }
    }

    fn switch_off(&mut self) {
        (self.owner, self.suspended) = (None, None);
        self.generator.switch_off();
        self.timer.iter().for_each(std::thread::Thread::unpark);
    }
}

pub type SharedLines = Arc<Mutex<Lines>>;

pub struct OpenChannel {
    pub config: Channel,
    pub lines: SharedLines,
    pub is_simulated: bool,
}

#[derive(Default)]
pub struct Channels(pub(super) BTreeMap<u8, OpenChannel>);

impl Channels {
    /// Opens what is new in `wanted`, and lets go of what it does not have.
    pub fn follow(&mut self, wanted: &BTreeMap<u8, Channel>, world: &mut dyn World) {
        self.0.retain(|number, open| wanted.get(number) == Some(&open.config));
        for (number, config) in wanted {
            self.0.entry(*number).or_insert_with(|| {
                let lines = SharedLines::default();
                let is_real = matches!(config, Channel::Gpio(gpio) if world.run_channel(gpio, &lines));
                OpenChannel { config: config.clone(), lines, is_simulated: !is_real }
            });
        }
    }

    pub fn get(&self, number: u8) -> Option<(&OpenChannel, MutexGuard<'_, Lines>)> {
        self.0.get(&number).map(|channel| (channel, channel.lines.lock()))
    }

    /// Makes the simulated edges up to `now`, in the order of their times.
    pub fn advance(&self, now: Time) {
        let simulated = || self.0.iter().filter(|(_, channel)| channel.is_simulated);
        let due = |(number, channel): (&u8, &OpenChannel)| {
            Some((channel.lines.lock().generator.next_change(now).filter(|at| *at <= now)?, *number))
        };
        while let Some((at, source)) = simulated().filter_map(due).min() {
            let level = |number: u8| self.get(number).is_some_and(|(_, lines)| lines.generator.level);
            let before = level(source);
            self.0[&source].lines.lock().generator.step(at);
            for (_, channel) in simulated().filter(|_| level(source) != before) {
                if let Channel::Simulated { from: Some(from), direction_from } = channel.config
                    && from == source
                {
                    let direction = direction_from.is_some_and(level);
                    channel.lines.lock().note_edge(direction, !before);
                }
            }
        }
    }

    /// Switches the counters and the outputs off, but remembers what the outputs had yet to do.
    pub fn suspend(&self) {
        for mut lines in self.0.values().map(|channel| channel.lines.lock()) {
            let (owner, rest) = (lines.owner, lines.generator.rest());
            lines.switch_off();
            (lines.owner, lines.suspended, lines.count) = (owner, Some(rest), None);
        }
    }

    pub fn resume(&self) {
        for mut lines in self.0.values().map(|channel| channel.lines.lock()) {
            lines.suspended.take().into_iter().for_each(|rest| lines.generator.take_up(rest));
            lines.timer.iter().for_each(std::thread::Thread::unpark);
        }
    }

    /// Switches off each output for whose block `successor` has no slot.
    pub fn keep_outputs(&self, successor: impl Fn(Slot) -> Option<Slot>) {
        for mut lines in self.0.values().map(|channel| channel.lines.lock()) {
            lines.owner = lines.owner.and_then(&successor);
            if lines.owner.is_none() {
                lines.switch_off();
            }
        }
    }

    /// Switches off the outputs that `block` drives, but for the one to `keep`.
    pub fn release(&self, block: Slot, keep: Option<u8>) {
        let others =
            self.0.iter().filter(|(number, _)| Some(**number) != keep).map(|(_, channel)| channel.lines.lock());
        others.filter(|lines| lines.owner == Some(block)).for_each(|mut lines| lines.switch_off());
    }
}
