//! Decides which task runs when, and takes the logic through its starts, stops and faults. It is handed
//! the time, so the scan thread and the simulation run the very same one.

mod alarms;
mod annunciator;
mod first_readings;
mod forces;
mod swap;

use std::sync::Arc;

pub use swap::Swap;

use crate::engine::ports::{Ports, World};
use crate::engine::{Control, Engine, Event, Fault, Memory, Request, Start};
use crate::plant::{Drive, Forced, Plant, RunState, Snapshot};
use crate::value::{SECOND, Time};
use annunciator::{Annunciator, Look};

/// The least time between two restarts that the logic asks for itself.
const RESTART_GAP: Time = Time(SECOND);
/// A task is long overdue after its own period, or after this.
const LONGEST_WAIT: Time = Time(SECOND);
const STOP_CODE: u8 = 6;
const STEP_END_CODE: u8 = 7;

pub struct Logic {
    pub plant: Arc<Plant>,
    pub engine: Engine,
    pub alarms: Annunciator,
    phase: Phase,
    /// For each task, when it is next to run.
    due: Vec<Option<Time>>,
    /// For each task, how many others have run since it fell due.
    passed_over: Vec<usize>,
    /// For each task, whether it has run since the last start.
    has_run: Vec<bool>,
    /// How long the logic has stood still. Its own clock leaves that out, so timers resume.
    paused: Time,
    fault: Option<Fault>,
    /// How many faults there have been, and the latest, even if the logic has started again since.
    pub faults: (u64, Option<Fault>),
    restart: Option<(Time, Start)>,
    last_restart: Option<Time>,
    /// A cold start that the logic asks for then waits for [`Logic::allow_cold_start`].
    pub holds_cold_starts: bool,
    held: Option<(Time, Start)>,
    /// The tags come from real devices, and so have a value before each first scan.
    reads_devices: bool,
    has_first_readings: bool,
    /// It will halt again after one round.
    is_stepping: bool,
    /// How many cold starts there have been, for the store to notice.
    pub cold_starts: u32,
    /// In the engine's order.
    pub forces: Arc<Vec<Forced>>,
    /// The tasks whose next scan is brought forward to now.
    hurried: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The tasks of an event are running; `cycle` counts from 1.
    Event {
        event: Event,
        code: u8,
        since: Time,
        cycle: u32,
    },
    /// This many cyclic tasks have yet to run for the first time.
    FirstRound(usize),
    Running,
    Halted {
        since: Time,
    },
}

/// One task's scan, begun and perhaps ended by a fault.
pub struct Scan {
    pub task: usize,
    pub due: Time,
    pub fault: Option<Fault>,
}

impl Logic {
    /// Begins with a warm start at time 0, from whatever is put into memory before the first step.
    pub fn new(plant: Arc<Plant>, world: Box<dyn World>) -> Self {
        let (mut engine, due) = (Engine::new(plant.program.clone()), vec![None; plant.program.tasks.len()]);
        *engine.ports() = Ports::new(world, &plant.program.hardware);
        let phase = Phase::Halted { since: Time::ZERO };
        let mut alarms = Annunciator::new(plant.clone());
        alarms.show_all(engine.memory_mut());
        let mut logic = Self {
            plant,
            alarms,
            engine,
            phase,
            passed_over: vec![0; due.len()],
            has_run: vec![false; due.len()],
            due,
            paused: Time::ZERO,
            fault: None,
            faults: (0, None),
            restart: None,
            last_restart: None,
            holds_cold_starts: false,
            held: None,
            reads_devices: false,
            has_first_readings: false,
            is_stepping: false,
            cold_starts: 0,
            forces: Arc::default(),
            hurried: Vec::new(),
        };
        logic.begin(Event::Start, Start::Warm as u8, Time::ZERO);
        logic
    }

    pub fn state(&self) -> RunState {
        match self.phase {
            Phase::Running => RunState::Running,
            _ if self.fault.is_some() => RunState::Faulted,
            _ => RunState::Stopped,
        }
    }

    pub fn drive(&self) -> Drive {
        match self.phase {
            Phase::Running => Drive::Live,
            _ if self.is_stepping => Drive::Safe,
            Phase::Event { event: Event::Stop | Event::Error, .. } | Phase::FirstRound(_) => Drive::Unchanged,
            _ => Drive::Safe,
        }
    }

    pub fn fault(&self) -> Option<&Fault> {
        self.fault.as_ref()
    }

    /// Whether it is running or halted, and not on its way between the two.
    pub fn is_settled(&self) -> bool {
        matches!(self.phase, Phase::Running | Phase::Halted { .. })
    }

    pub fn is_halted(&self) -> bool {
        matches!(self.phase, Phase::Halted { .. }) && self.restart.is_none()
    }

    pub fn is_about_to_start(&self) -> bool {
        self.restart.is_some()
    }

    pub fn memory(&self) -> &Memory {
        self.engine.memory()
    }

    pub fn snapshot(&self) -> Snapshot<'_> {
        Snapshot {
            plant: &self.plant,
            memory: self.memory(),
            state: self.state(),
            drive: self.drive(),
            forces: &self.forces,
        }
    }

    fn hurry(&mut self, task: Option<usize>) {
        self.hurried.extend(task.filter(|task| self.phase == Phase::Running && self.due[*task].is_some()));
        // The slowest runs first, since a fast task is likelier to read from a slow one than the other way round.
        self.hurried.sort_unstable_by_key(|task| (self.plant.program.tasks[*task].period, std::cmp::Reverse(*task)));
        self.hurried.dedup();
    }

    /// Brings the next scan of every cyclic task forward.
    pub fn scan_all_now(&mut self) {
        (0..self.due.len()).for_each(|task| self.hurry(Some(task)));
    }

    /// Some values are not fit to be shown until [`Logic::step`] has been called.
    pub fn is_hurried(&self) -> bool {
        !self.hurried.is_empty()
    }

    /// A hurried scan stands for the task's next, so that there are no more than there would have been.
    fn next_scan(&mut self, now: Time) -> Option<(usize, Time)> {
        let Some(task) = self.hurried.pop() else {
            return self.next_in_turn(now);
        };
        let (due, period) = (self.due[task]?, self.plant.program.tasks[task].period);
        Some((task, if due > now.plus(period) { due.since(period) } else { due }))
    }

    /// By priority, unless tasks have been passed over for long: then the one that has waited longest.
    fn next_in_turn(&mut self, now: Time) -> Option<(usize, Time)> {
        let tasks = &self.plant.program.tasks;
        let ready = self.due.iter().enumerate().filter_map(|(task, due)| Some((task, due.filter(|due| *due <= now)?)));
        let is_starving = |(task, due): &(usize, Time)| {
            self.passed_over[*task] >= tasks.len() && now.since(*due) >= tasks[*task].period.min(LONGEST_WAIT)
        };
        let next = ready.clone().filter(is_starving).min_by_key(|(_, due)| *due).or(ready.clone().next())?;
        ready.for_each(|(task, _)| self.passed_over[task] += 1);
        self.passed_over[next.0] = 0;
        Some(next)
    }

    /// When [`Logic::step`] next has something to do.
    pub fn next_due(&self) -> Option<Time> {
        let restart = self.restart.map(|(at, _)| at).filter(|_| self.is_settled());
        self.due.iter().flatten().copied().chain(restart).min()
    }

    /// Runs the first of the tasks that are due at `now`. [`Logic::finish`] must follow a scan.
    pub fn step(&mut self, now: Time, wall: i64) -> Option<Scan> {
        if let Some((_, start)) = self.restart.filter(|(at, _)| *at <= now && self.is_settled()) {
            self.last_restart = Some(now);
            self.start(Some(start), now);
        }
        let (task, due) = self.next_scan(now)?;
        *self.engine.control() = match self.phase {
            Phase::Event { code, since, cycle, .. } => {
                Control { event_code: code, elapsed: now.since(since), cycle, ..Control::default() }
            }
            _ => Control::default(),
        };
        let (first_scan, is_first) = (self.plant.system.first_scan, !std::mem::replace(&mut self.has_run[task], true));
        self.engine.memory_mut().set(first_scan, is_first);
        if is_first && self.has_first_readings {
            self.show_first_readings(true);
        }
        // So that `suppress: pump.status.offline.active` is there as soon as the pump's tags are bad.
        self.alarms.check_devices(&mut Look {
            memory: self.engine.memory_mut(),
            wall,
            reads_devices: self.reads_devices,
        });
        let fault = self.engine.scan(task, now.since(self.paused), wall).err();
        if fault.is_none() && !self.is_stepping {
            let look = &mut Look { memory: self.engine.memory_mut(), wall, reads_devices: self.reads_devices };
            self.alarms.check_wires(task, now.since(self.paused), self.phase != Phase::Running, look);
        }
        if is_first && self.has_first_readings {
            self.show_first_readings(false);
        }
        Some(Scan { task, due, fault })
    }

    /// Plans what follows a scan that began at `start` and ended at `end`. Returns how many cycles its task skips.
    pub fn finish(&mut self, scan: Scan, start: Time, end: Time) -> u64 {
        let (period, mut control) = (self.plant.program.tasks[scan.task].period, *self.engine.control());
        // Whoever asks for one scan must not get a running plant.
        control.request.take_if(|_| self.is_stepping);
        let skipped = if self.phase == Phase::Running { end.since(scan.due).0 / period.0 } else { 0 };
        self.due[scan.task] = Some(scan.due.plus(Time((skipped + 1) * period.0)));
        self.plant.system.count_scan(self.engine.memory_mut(), end.since(start), skipped as u64);
        match (self.phase, scan.fault) {
            (Phase::Event { event: Event::Error, .. }, Some(_)) => self.enter(Phase::Halted { since: end }, end),
            (_, Some(fault)) => {
                (self.fault, self.faults) = (Some(fault.clone()), (self.faults.0 + 1, Some(fault.clone())));
                self.begin(Event::Error, fault.event_code(), end);
            }
            (Phase::Event { event, code, since, cycle }, None) => {
                let may_go_on = event == Event::Start || end.plus(period).since(since) <= self.plant.stop_timeout;
                self.due[scan.task] = (control.extend && may_go_on).then(|| end.plus(period));
                if self.due.iter().all(Option::is_none) {
                    self.after(event, end);
                } else if self.due.iter().flatten().all(|due| *due > end) {
                    self.phase = Phase::Event { event, code, since, cycle: cycle.saturating_add(1) };
                }
            }
            (Phase::FirstRound(1), None) if self.is_stepping => self.begin(Event::Stop, STEP_END_CODE, end),
            (Phase::FirstRound(1), None) => self.enter(Phase::Running, end),
            (Phase::FirstRound(waiting), None) => {
                // A fast task must not come round again before the slow ones have had their turn.
                self.due[scan.task] = None;
                self.phase = Phase::FirstRound(waiting - 1);
            }
            _ => {}
        }
        if let Some(request) = control.request {
            self.stop(end);
            if let Request::Start(start) = request {
                self.restart =
                    Some((self.last_restart.map_or(end, |last| last.plus(RESTART_GAP)).max(end.plus(period)), start));
                self.held = self.restart.take_if(|_| self.holds_cold_starts && start == Start::Cold);
            }
        }
        skipped as u64
    }

    pub fn awaits_cold_start(&self) -> bool {
        self.held.is_some()
    }

    pub fn allow_cold_start(&mut self) {
        self.restart = self.held.take().or(self.restart);
    }

    /// Also calls off a restart that the logic has asked for.
    pub fn stop(&mut self, now: Time) {
        (self.restart, self.held) = (None, None);
        if matches!(self.phase, Phase::Running | Phase::FirstRound(_) | Phase::Event { event: Event::Start, .. }) {
            self.begin(Event::Stop, STOP_CODE, now);
        }
    }

    /// With no `start` given, it is hot after a stop and warm after a fault, and running logic is left alone.
    pub fn start(&mut self, start: Option<Start>, now: Time) {
        let is_up =
            !matches!(self.phase, Phase::Halted { .. } | Phase::Event { event: Event::Stop | Event::Error, .. });
        if is_up && start.is_none() && !self.is_stepping {
            return;
        }
        let start = start.unwrap_or(if self.fault.is_some() { Start::Warm } else { Start::Hot });
        let Phase::Halted { since } = self.phase else {
            self.stop(now);
            self.restart = Some((now, start));
            return;
        };
        self.is_stepping = start == Start::Step;
        let kept = match start {
            Start::Step if self.fault.is_some() => Start::Warm,
            other => other,
        };
        (self.paused, self.fault, self.restart, self.held) = (self.paused.plus(now.since(since)), None, None, None);
        if matches!(kept, Start::Cold | Start::Warm) {
            if kept == Start::Cold {
                self.cold_starts += 1;
                self.release_all();
            }
            self.engine.change(|memory| self.plant.reset(memory, kept));
            self.engine.ports().close_all();
            self.alarms.restart_delays();
            self.expect_first_readings();
        } else {
            self.engine.ports().resume(&self.plant.program.hardware);
        }
        self.engine.forget_pulses();
        if kept == Start::Step {
            // Timers go on by a cycle for each step.
            self.paused.0 -= self.plant.program.shortest_period().0;
        } else {
            self.engine.count_restart();
            self.has_run.fill(false);
        }
        self.begin(Event::Start, start as u8, now);
    }

    fn begin(&mut self, event: Event, code: u8, now: Time) {
        if event != Event::Start {
            self.engine.let_go();
        }
        self.enter(Phase::Event { event, code, since: now, cycle: 1 }, now);
        if self.due.iter().all(Option::is_none) {
            self.after(event, now);
        }
    }

    fn after(&mut self, event: Event, now: Time) {
        let cyclic = self.plant.program.tasks.iter().filter(|task| task.event.is_none()).count();
        self.enter(if event == Event::Start { Phase::FirstRound(cyclic) } else { Phase::Halted { since: now } }, now);
    }

    fn enter(&mut self, phase: Phase, now: Time) {
        self.phase = phase;
        self.hurried.clear();
        if self.is_settled() {
            self.forget_first_readings();
        }
        if matches!(phase, Phase::Halted { .. }) {
            self.is_stepping = false;
            self.engine.ports().suspend();
        }
        if matches!(phase, Phase::Event { .. }) {
            self.engine.ports().begin_event();
        }
        for (due, task) in self.due.iter_mut().zip(&self.plant.program.tasks) {
            *due = match phase {
                Phase::Event { event, .. } => (task.event == Some(event)).then_some(now),
                Phase::FirstRound(_) => task.event.is_none().then_some(now),
                Phase::Running => task.event.is_none().then(|| now.plus(task.period)),
                Phase::Halted { .. } => None,
            };
        }
        let state = self.state();
        self.plant.system.set_state(self.engine.memory_mut(), state, self.fault.as_ref());
    }
}
