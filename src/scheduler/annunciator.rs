//! Runs a plant's alarms with the scan: reads their wires, keeps their states and sets their variables.

use std::sync::Arc;

use crate::engine::{Fault, Memory};
use crate::plant::Plant;
use crate::plant::alarms::{
    Action, Change, Detector, Event, Level, Reading, Refusal, Remark, Source, State, Value, Wires,
};
use crate::value::{Quality, Reason, Scalar, Slot, Time, Word};

/// Its lists are in the order of the plant's alarms. Calendar times are nanoseconds since 1970.
pub struct Annunciator {
    plant: Arc<Plant>,
    pub states: Vec<State>,
    /// Rises whenever `states` changes.
    pub version: u64,
    /// For whoever runs the logic to take.
    pub events: Vec<Event>,
    detectors: Vec<Detector>,
    /// Each `ack` wire, when it was last good.
    buttons: Vec<Option<bool>>,
    shelved: usize,
    /// Some wires have been checked since the logic last stopped.
    is_watching: bool,
}

/// What a look at the alarms has to go by.
pub struct Look<'a> {
    pub memory: &'a mut Memory,
    pub wall: i64,
    /// The devices are not simulated, and so take time to be heard from.
    pub reads_devices: bool,
}

impl Annunciator {
    /// Can be made away from the scan thread. [`Annunciator::show_all`] must follow.
    pub fn new(plant: Arc<Plant>) -> Self {
        let state = |has_wires| State { is_unwatched: has_wires, ..State::default() };
        let states = Vec::from_iter(plant.alarms.iter().map(|alarm| state(alarm.wires().is_some())));
        let (detectors, buttons) = (vec![Detector::default(); states.len()], vec![None; states.len()]);
        Self { plant, states, version: 1, events: Vec::new(), detectors, buttons, shelved: 0, is_watching: false }
    }

    pub fn restore(&mut self, stored: Vec<(String, State)>, memory: &mut Memory) {
        for (name, state) in stored {
            if let Some(index) = self.plant.alarms.find(&name) {
                self.states[index] = State { is_unwatched: self.states[index].is_unwatched, ..state };
            }
        }
        self.show_all(memory);
    }

    /// For each of the alarms of `old`, which one it is here.
    pub fn places_of(&self, old: &Plant) -> Vec<Option<usize>> {
        old.alarms.iter().map(|alarm| self.plant.alarms.find(&alarm.name)).collect()
    }

    pub fn take_over(&mut self, old: &mut Annunciator, places: &[Option<usize>], look: &mut Look) {
        (self.version, self.is_watching, self.events) = (old.version, old.is_watching, std::mem::take(&mut old.events));
        for (index, mut state) in old.states.iter().cloned().enumerate() {
            if let Some(place) = places[index] {
                (self.states[place], self.detectors[place]) = (state, old.detectors[index]);
                self.buttons[place] = old.buttons[index];
            } else if state.time != 0 {
                state = State { revision: state.revision, ..State::default() };
                state.stamp(Change::Removed, Value::Unknown, None, look.wall);
                self.events.push(Event {
                    alarm: old.plant.alarms[index].clone(),
                    change: Change::Removed,
                    state,
                    remark: None,
                });
            }
        }
        self.show_all(look.memory);
        for (old, index) in old.plant.alarms.iter().zip(places).filter_map(|(old, place)| Some((old, (*place)?))) {
            let new = &self.plant.alarms[index];
            if self.states[index].is_standing() && (new.severity, &new.message) != (old.severity, &old.message) {
                self.record(index, Change::Watch, None, look);
            }
        }
    }

    pub fn show_all(&mut self, memory: &mut Memory) {
        (0..self.states.len()).for_each(|index| self.show(index, memory));
        let count = |is_counted: fn(&State) -> bool| self.states.iter().filter(|state| is_counted(state)).count();
        memory.set(self.plant.alarms.totals.active, count(State::is_active) as i32);
        memory.set(self.plant.alarms.totals.unacked, count(|state| state.is_unacked) as i32);
        self.shelved = count(|state| state.shelf.is_some());
    }

    fn show(&mut self, index: usize, memory: &mut Memory) {
        let (slots, totals, state) = (self.plant.alarms[index].slots, self.plant.alarms.totals, &self.states[index]);
        let mut set = |slot: Slot, value: bool| {
            let rise = i32::from(value) - i32::from(memory.get::<bool>(slot));
            memory.set(slot, value);
            rise
        };
        set(slots.blind, state.is_blind());
        self.shelved = self.shelved.saturating_add_signed(set(slots.shelved, state.shelf.is_some()) as isize);
        for (total, rise) in [
            (totals.active, set(slots.active, state.is_active())),
            (totals.unacked, set(slots.unacked, state.is_unacked)),
        ] {
            memory.set(total, memory.get::<i32>(total) + rise);
        }
        self.version += 1;
    }

    #[cold]
    fn record(&mut self, index: usize, change: Change, remark: Option<&Arc<Remark>>, look: &mut Look) {
        let (alarm, state) = (&self.plant.alarms[index], &mut self.states[index]);
        let value = match &alarm.source {
            _ if change == Change::Watch => state.value.clone(),
            Source::Wires(wires) if state.is_unwatched || look.memory.quality(wires.input).is_bad() => Value::Unknown,
            Source::Wires(wires) => match (wires.rule.has_limits, wires.rule.is_real, look.memory.get(wires.input)) {
                (false, _, word) => Value::Word(Scalar::Bool, word),
                (true, false, word) => Value::Word(Scalar::Lreal, word),
                (true, true, word) => Value::Word(Scalar::Real, (f64::from_word(word) as f32).to_word()),
            },
            Source::Device => Value::Word(Scalar::Bool, state.is_active().into()),
            Source::Fault => state.value.clone(),
        };
        state.stamp(change, value, remark, look.wall);
        self.events.push(Event { alarm: alarm.clone(), change, state: state.clone(), remark: remark.cloned() });
        self.show(index, look.memory);
    }

    #[inline]
    fn change(&mut self, index: usize, look: &mut Look, change: impl FnOnce(&mut State, i64) -> Option<Change>) {
        if let Some(change) = change(&mut self.states[index], look.wall) {
            self.record(index, change, None, look);
        }
    }

    pub fn act(&mut self, index: usize, action: Action, remark: &Arc<Remark>, look: &mut Look) -> Result<(), Refusal> {
        let change = self.states[index].act(action, look.wall)?;
        self.record(index, change, Some(remark), look);
        Ok(())
    }

    #[cold]
    fn set_unwatched(&mut self, index: usize, is_unwatched: bool, look: &mut Look) {
        self.states[index].is_unwatched = is_unwatched;
        match self.states[index].is_standing() {
            true => self.record(index, Change::Watch, None, look),
            false => self.show(index, look.memory),
        }
    }

    /// The logic has stopped, so its alarms hold.
    pub fn stop_watching(&mut self, look: &mut Look) {
        if !std::mem::take(&mut self.is_watching) {
            return;
        }
        self.buttons.fill(None);
        for index in 0..self.states.len() {
            if self.plant.alarms[index].wires().is_some() && !self.states[index].is_unwatched {
                self.set_unwatched(index, true, look);
            }
        }
    }

    /// At a cold or warm start.
    pub fn restart_delays(&mut self) {
        self.detectors.fill(Detector::default());
    }

    /// After a scan of `task` at `now`, on the logic's clock. Other tasks may have yet to run if it `is_first_round`.
    pub fn check_wires(&mut self, task: usize, now: Time, is_first_round: bool, look: &mut Look) {
        if self.plant.alarms.of_task(task).is_empty() {
            return;
        }
        self.is_watching = true;
        let plant = self.plant.clone();
        let is_any_awaited = (0..plant.devices.len()).any(|device| self.is_awaited(device, look));
        for &index in plant.alarms.of_task(task) {
            let Some(wires) = plant.alarms[index].wires() else { continue };
            let (reading, quality) = read(wires, look.memory);
            let suppress = wires.suppress.map(|slot| (look.memory.get(slot), look.memory.quality(slot)));
            // What is as it is only because its turn has not come must not raise anything.
            let is_early = |quality: Quality| is_first_round && quality.reason() == Some(Reason::NotComputed);
            let is_early = is_early(quality)
                || suppress.is_some_and(|(_, quality)| is_early(quality))
                || (is_any_awaited && wires.feeders.iter().any(|device| self.is_awaited(*device, look)));
            if self.states[index].is_unwatched != is_early {
                self.set_unwatched(index, is_early, look);
            }
            if let Some(slot) = wires.ack {
                self.check_button(index, slot, look);
            }
            if is_early {
                continue;
            }
            let is_suppressed = suppress.is_some_and(|(is_true, quality)| is_true && !quality.is_bad());
            self.change(index, look, |state, _| state.set_bad_input(quality.is_bad()));
            self.change(index, look, |state, wall| state.set_suppressed(is_suppressed, wall));
            if is_suppressed {
                self.detectors[index] = Detector::default();
            } else {
                let level = self.detectors[index].look(&wires.rule, reading, self.states[index].level, now);
                self.change(index, look, |state, wall| state.set_level(level, wall));
            }
        }
    }

    /// Its tags and its status will say something soon, but do not yet.
    fn is_awaited(&self, device: usize, look: &Look) -> bool {
        let (device, is_set) = (&self.plant.devices[device], |slot| look.memory.get::<bool>(slot));
        look.reads_devices
            && (!is_set(device.status.is_tried) || (!is_set(device.status.is_known) && device.is_asked()))
    }

    /// A button that is stuck, or that was pressed while it could not be read, acknowledges nothing.
    fn check_button(&mut self, index: usize, slot: Slot, look: &mut Look) {
        let is_pressed = (!look.memory.quality(slot).is_bad()).then(|| look.memory.get(slot));
        let was_pressed = std::mem::replace(&mut self.buttons[index], is_pressed);
        if (was_pressed, is_pressed) == (Some(false), Some(true)) {
            self.change(index, look, |state, wall| state.act(Action::Acknowledge { seen: None }, wall).ok());
        }
    }

    pub fn check_devices(&mut self, look: &mut Look) {
        for device in 0..self.plant.devices.len() {
            let (status, index) = (self.plant.devices[device].status, self.plant.alarms.built_in[device]);
            let is_online = look.memory.get::<bool>(status.online);
            let is_unknown = look.reads_devices && !look.memory.get::<bool>(status.is_known);
            let is_asked = !look.reads_devices || self.plant.devices[device].is_asked();
            if self.states[index].is_unwatched != (is_unknown || !is_asked) {
                self.set_unwatched(index, is_unknown || !is_asked, look);
            }
            // One that is never asked would otherwise stand for good after one failed write.
            if !is_unknown || !is_asked {
                self.change(index, look, |state, wall| {
                    state.set_level((is_asked && !is_online).then_some(Level::On), wall)
                });
            }
        }
    }

    /// What goes on whether or not the logic runs. Returns when the next shelving ends.
    pub fn check_others(&mut self, fault: Option<&Fault>, look: &mut Look) -> Option<i64> {
        self.check_devices(look);
        let index = self.plant.alarms.built_in[self.plant.devices.len()];
        if let Some(fault) = fault.filter(|_| !self.states[index].is_active()) {
            self.states[index].value = Value::Text(fault.to_string().into());
        }
        self.change(index, look, |state, wall| state.set_level(fault.map(|_| Level::On), wall));
        if self.shelved == 0 {
            return None;
        }
        (0..self.states.len()).for_each(|index| self.change(index, look, State::pass_time));
        self.states.iter().filter_map(|state| Some(state.shelf?.until)).min()
    }
}

/// With the worst quality of the input and the limits.
#[inline]
fn read(wires: &Wires, memory: &Memory) -> (Reading, Quality) {
    let mut quality = memory.quality(wires.input);
    let reading = if wires.rule.has_limits {
        quality = wires.limits.iter().flatten().fold(quality, |worst, slot| worst.max(memory.quality(*slot)));
        Reading::Number(memory.get(wires.input), wires.limits.map(|slot| Some(memory.get(slot?))))
    } else {
        Reading::Switch(memory.get(wires.input))
    };
    (if quality.is_bad() { Reading::Bad } else { reading }, quality)
}
