//! The four laws of outputs, as seeded property tests. The real logic and watcher feed the ledger, whose requests go to
//! simulated devices that drop, delay, refuse, hang up and restart.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::engine::Patch;
use crate::engine::ports::Nowhere;
use crate::plant::Device;
use crate::scheduler::{Logic, Swap};
use crate::testing::{compile, fuzz_cases, runner};
use crate::value::{MILLISECOND, Quality, Reason};

const OUTPUTS: usize = 4;
const SAFE: u64 = 99;
/// What a register has that has not been written since its device started.
const BLANK: u64 = 55;
/// Of a scan, and of everything else here.
const TICK: i64 = 10 * MILLISECOND;
const TIMEOUT_TICKS: u32 = 5;
const POLL_TICKS: u32 = 20;
/// Longer than any pause before a retry, and than all outputs take in turn.
const QUIET_TICKS: u32 = 300;

/// Where each output is, if the config has it: its device and its register.
type Layout = [Option<(usize, u32)>; OUTPUTS];

#[derive(Clone, Debug)]
enum Event {
    Set(usize, u64),
    /// For one scan.
    Pulse(usize, u64),
    Spoil(usize),
    Stop,
    Start,
    Reload(Layout),
    Wait(u32),
    Device(usize, Mishap),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    DropRequest,
    DropReply,
    Busy,
    Delay(u32),
    Refuse(u32),
    Ignore(u32),
    HangUp,
    /// Too quickly for anything but the hanging up to show.
    Restart,
    PowerOff,
    Heal,
}

#[derive(Default)]
struct Simulated {
    registers: BTreeMap<u32, u64>,
    /// The tick, the register and the value of each write that it has carried out.
    log: Vec<(u32, u32, u64)>,
    read_backs: Vec<u32>,
    next_request: Vec<Mishap>,
    refused: BTreeSet<u32>,
    ignored: BTreeSet<u32>,
    delay: u32,
    is_off: bool,
    has_hung_up: bool,
}

/// A stand-in for a driver: one request at a time.
#[derive(Default)]
struct Link {
    under_way: Option<(AccountId, Request, u32)>,
    was_off: bool,
}

struct Rig {
    logic: Logic,
    feed: Arc<Feed>,
    watcher: Watcher,
    ledger: Ledger,
    tick: u32,
    extra: &'static str,
    layout: Layout,
    /// Links 0 and 1 lead to device 0, under two names, and link 2 to device 1.
    links: [Link; 3],
    devices: [Simulated; 2],
}

const HOSTS: [&str; 3] = ["one", "alias", "two"];

fn device_behind(link: usize) -> usize {
    link / 2
}

fn link_of(device: &Device) -> usize {
    HOSTS.iter().position(|host| device.link.address().starts_with(host)).unwrap()
}

fn plant(layout: &Layout, extra: &str) -> Arc<Plant> {
    let variables: String = (0..OUTPUTS).map(|n| format!("x{n}: {{type: UINT, writable: true}}, ")).collect();
    let device = |(link, host): (usize, &str)| {
        let here = layout.iter().enumerate().filter_map(|(n, place)| Some((n, place.filter(|(on, _)| *on == link)?.1)));
        let tags: String =
            here.map(|(n, at)| format!("o{n}: {{at: 'hr:{at}', type: UINT, from: x{n}, safe: {SAFE}}}, ")).collect();
        format!("  d{link}: {{protocol: modbus_tcp, host: {host}, poll: 200ms, tags: {{{tags}}}, {extra}}}\n")
    };
    let devices: String = HOSTS.into_iter().enumerate().map(device).collect();
    compile(&format!("variables: {{{variables}}}\ndevices:\n{devices}"), "")
        .unwrap_or_else(|why| panic!("{why}"))
        .into()
}

impl Rig {
    fn new(layout: Layout, extra: &'static str) -> Self {
        let plant = plant(&layout, extra);
        let (logic, feed) = (Logic::new(plant.clone(), Box::new(Nowhere)), Arc::new(Feed::new(&plant)));
        let (watcher, ledger) = (Watcher::new(feed.clone(), &logic), Ledger::new(plant));
        let mut rig = Self {
            logic,
            feed,
            watcher,
            ledger,
            tick: 0,
            extra,
            layout,
            links: Default::default(),
            devices: Default::default(),
        };
        rig.wait(1);
        rig
    }

    fn now(&self) -> Time {
        Time(i64::from(self.tick) * TICK)
    }

    fn look(&mut self) {
        let now = self.now();
        self.watcher.look(&mut self.logic, now);
        self.feed.drain(&mut self.ledger, now);
    }

    fn scan(&mut self) {
        let now = self.now();
        while let Some(scan) = self.logic.step(now, 0) {
            self.logic.finish(scan, now, now);
        }
        self.look();
    }

    fn wait(&mut self, ticks: u32) {
        for _ in 0..ticks {
            self.tick += 1;
            self.scan();
            (0..self.links.len()).for_each(|link| self.drive(link));
            self.devices.iter_mut().for_each(|device| device.has_hung_up = false);
        }
    }

    fn drive(&mut self, link: usize) {
        let (now, tick, device) = (self.now(), self.tick, &mut self.devices[device_behind(link)]);
        let ours = self.ledger.devices().filter(|(_, device, _)| link_of(device) == link);
        let accounts: Vec<_> = ours.map(|(id, device, index)| (id, device.clone(), index)).collect();
        if let Some((_, request, _)) = self.links[link].under_way.take_if(|(_, _, until)| *until <= tick) {
            self.ledger.settle(request, now);
        }
        let is_outage = device.is_off || std::mem::replace(&mut self.links[link].was_off, device.is_off);
        self.links[link].was_off = device.is_off;
        let mut patch = Patch::default();
        for (id, config, _) in &accounts {
            self.ledger.set_online(*id, !is_outage, now);
            if device.has_hung_up {
                self.ledger.hung_up(*id);
            }
            self.ledger.take_news(*id, |Delivery { tag, confirmed, fault }| {
                let quality = fault.map_or(Quality::GOOD, |(reason, _)| config.tags[tag].quality(reason));
                config.tags[tag].output.as_ref().unwrap().put_delivery(&mut patch, confirmed, quality);
            });
        }
        patch.apply(self.logic.engine.memory_mut());
        if is_outage || self.links[link].under_way.is_some() {
            return;
        }
        let is_due = |time: Option<Time>| time.is_some_and(|time| time <= now);
        for (id, ..) in &accounts {
            let targets = self.ledger.take_read_back(*id, now);
            device.read_backs.extend((!targets.is_empty() && link != 1).then_some(tick));
            for target in targets {
                let found = device.registers.get(&target.tag().registers().unwrap().1.start).copied().unwrap_or(BLANK);
                self.ledger.read_back(&target, Some(&[found]), now);
            }
        }
        let ids = || accounts.iter().map(|(id, ..)| *id);
        let safe = ids().find(|id| is_due(self.ledger.due(*id).safe));
        let Some(id) = safe.or_else(|| ids().find(|id| is_due(self.ledger.due(*id).live))) else { return };
        let mut request = self.ledger.take(id, 1, now).expect("what is due can be taken");
        let (outcome, ticks) = device.answer(&request, tick);
        request.writes.iter_mut().for_each(|write| write.outcome = outcome.clone());
        self.links[link].under_way = Some((id, request, tick + ticks));
    }

    fn slot(&self, name: &str) -> u32 {
        self.logic.plant.variables.part(name).unwrap().slot
    }

    fn set(&mut self, output: usize, value: u64) {
        let slot = self.slot(&format!("x{output}"));
        self.logic.engine.write(slot, &[value]);
    }

    fn apply(&mut self, event: &Event) {
        let now = self.now();
        match *event {
            Event::Set(output, value) => self.set(output, value),
            Event::Pulse(output, value) => {
                let rest = self.logic.memory().get(self.slot(&format!("x{output}")));
                self.set(output, value);
                self.wait(1);
                self.set(output, rest);
            }
            Event::Spoil(output) => {
                let slot = self.slot(&format!("x{output}"));
                self.logic.engine.memory_mut().set_quality(slot, 1, Quality::new(Reason::Injected, slot));
            }
            Event::Stop => {
                self.logic.stop(now);
                return self.look();
            }
            Event::Start => self.logic.start(None, now),
            Event::Reload(layout) => {
                let new = Arc::into_inner(plant(&layout, self.extra)).unwrap();
                self.logic.swap(&mut Swap::new(&self.logic.plant, new), now, 0);
                self.watcher.follow(&self.logic);
                self.layout = layout;
                self.scan();
            }
            Event::Wait(ticks) => return self.wait(ticks),
            Event::Device(device, mishap) => self.devices[device].suffer(mishap),
        }
        self.wait(1);
    }

    fn heal(&mut self) {
        self.devices.iter_mut().for_each(|device| device.suffer(Mishap::Heal));
    }

    /// By plain reasoning from the logic's inputs.
    fn wanted(&self, output: usize) -> u64 {
        let (memory, slot) = (self.logic.memory(), self.slot(&format!("x{output}")));
        let is_live = self.logic.state() == crate::plant::RunState::Running && memory.quality(slot).is_good();
        if is_live { memory.get(slot) } else { SAFE }
    }

    /// Each output with its device and its register.
    fn places(&self) -> impl Iterator<Item = (usize, usize, u32)> + use<> {
        self.layout
            .into_iter()
            .enumerate()
            .filter_map(|(n, place)| place.map(|(link, at)| (n, device_behind(link), at)))
    }

    fn written(&self, device: usize, at: u32, since: u32) -> Vec<u64> {
        let log = self.devices[device].log.iter();
        log.filter(|(tick, register, _)| *tick > since && *register == at).map(|(.., value)| *value).collect()
    }

    fn writes(&self) -> usize {
        self.devices.iter().map(|device| device.log.len()).sum()
    }
}

impl Simulated {
    fn suffer(&mut self, mishap: Mishap) {
        match mishap {
            Mishap::DropRequest | Mishap::DropReply | Mishap::Busy => self.next_request.push(mishap),
            Mishap::Delay(ticks) => self.delay = ticks,
            Mishap::Refuse(at) => _ = self.refused.insert(at),
            Mishap::Ignore(at) => _ = self.ignored.insert(at),
            Mishap::HangUp => self.has_hung_up = true,
            Mishap::Restart => (self.has_hung_up, self.registers) = (true, BTreeMap::new()),
            Mishap::PowerOff => (self.is_off, self.registers) = (true, BTreeMap::new()),
            Mishap::Heal => {
                (self.is_off, self.next_request) = (false, Vec::new());
                (self.refused, self.ignored) = Default::default();
            }
        }
    }

    /// What comes of it, and after how many ticks.
    fn answer(&mut self, request: &Request, tick: u32) -> (Outcome, u32) {
        let writes: Vec<(u32, u64)> = request
            .writes
            .iter()
            .map(|write| (write.target.tag().registers().unwrap().1.start, write.value.raw[0]))
            .collect();
        assert!(writes.array_windows().all(|[a, b]| a.0 + 1 == b.0) && writes.len() <= 3, "{writes:?} in one request");
        let silence = (Outcome::Unanswered("no answer".into()), TIMEOUT_TICKS);
        let mishap = self.next_request.pop();
        match mishap {
            Some(Mishap::DropRequest) => return silence,
            Some(Mishap::Busy) => return (Outcome::Busy("busy".into()), 1),
            _ if writes.iter().any(|(at, _)| self.ignored.contains(at)) => return silence,
            _ if writes.iter().any(|(at, _)| self.refused.contains(at)) => return (Outcome::Refused("no".into()), 1),
            _ => {}
        }
        for (at, value) in writes {
            self.registers.insert(at, value);
            self.log.push((tick, at, value));
        }
        if mishap == Some(Mishap::DropReply) { silence } else { (Outcome::Confirmed, 1 + self.delay) }
    }
}

fn layouts() -> impl Strategy<Value = Layout> {
    let place = prop::option::weighted(0.85, (0..HOSTS.len(), 0..5_u32));
    prop::array::uniform4(place).prop_map(|mut layout: Layout| {
        let mut taken = BTreeSet::new();
        layout.iter_mut().for_each(|place| _ = place.take_if(|(link, at)| !taken.insert((device_behind(*link), *at))));
        layout
    })
}

fn extras() -> impl Strategy<Value = &'static str> {
    prop::sample::select(vec!["", "max_write: 3", "retries: 0", "retries: 3, max_write: 2"])
}

fn mishaps() -> impl Strategy<Value = Mishap> {
    use Mishap::*;
    let plain = prop::sample::select(vec![DropRequest, DropReply, Busy, HangUp, Restart, PowerOff, Heal, Heal]);
    prop_oneof![5 => plain, 1 => (0..4_u32).prop_map(Delay), 1 => (0..5_u32).prop_map(Refuse), 1 => (0..5_u32).prop_map(Ignore)]
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let event = prop_oneof![
        5 => (0..OUTPUTS, 0..4_u64).prop_map(|(output, value)| Event::Set(output, value)),
        2 => (0..OUTPUTS, 0..4_u64).prop_map(|(output, value)| Event::Pulse(output, value)),
        1 => (0..OUTPUTS).prop_map(Event::Spoil),
        1 => Just(Event::Stop),
        2 => Just(Event::Start),
        2 => layouts().prop_map(Event::Reload),
        3 => (1..30_u32).prop_map(Event::Wait),
        6 => (0..2_usize, mishaps()).prop_map(|(device, mishap)| Event::Device(device, mishap)),
    ];
    prop::collection::vec(event, 0..30)
}

/// Runs `check` after each of many random pasts.
fn after_any_past<T: std::fmt::Debug>(
    more: impl Strategy<Value = T>,
    check: impl Fn(&mut Rig, T) -> Result<(), TestCaseError>,
) {
    let run = |(layout, extra, events, more): (Layout, &'static str, Vec<Event>, T)| {
        let mut rig = Rig::new(layout, extra);
        events.iter().for_each(|event| rig.apply(event));
        check(&mut rig, more)
    };
    runner(fuzz_cases() / 8).run(&(layouts(), extras(), events(), more), run).unwrap();
}

fn calm(rig: &mut Rig) {
    rig.heal();
    rig.wait(QUIET_TICKS);
}

#[test]
fn law_1_the_wanted_value_arrives_whatever_troubles_other_outputs() {
    after_any_past(Just(()), |rig, ()| {
        rig.devices.iter_mut().for_each(|device| (device.is_off, device.next_request) = (false, Vec::new()));
        rig.wait(QUIET_TICKS);
        for (output, device, at) in rig.places() {
            let device = &rig.devices[device];
            if !device.refused.contains(&at) && !device.ignored.contains(&at) {
                prop_assert_eq!(device.registers.get(&at), Some(&rig.wanted(output)), "o{}", output);
            }
        }
        Ok(())
    });
}

#[test]
fn law_1_what_a_reload_leaves_behind_is_safe_and_what_takes_its_place_is_live() {
    after_any_past(layouts(), |rig, layout| {
        rig.apply(&Event::Reload(layout));
        calm(rig);
        prop_assert_eq!(rig.ledger.retired(), Vec::<String>::new());
        for (index, device) in rig.devices.iter().enumerate() {
            for (at, value) in &device.registers {
                let output = rig.places().find(|place| (place.1, place.2) == (index, *at));
                prop_assert_eq!(*value, output.map_or(SAFE, |(output, ..)| rig.wanted(output)), "hr:{}", at);
            }
        }
        Ok(())
    });
}

#[test]
fn law_1_a_shutdown_delivers_every_safe_value_that_it_can_and_names_the_rest() {
    after_any_past(any::<bool>(), |rig, heals| {
        let (now, since) = (rig.now(), rig.tick);
        rig.ledger.shut_down(now.plus(Time(i64::from(QUIET_TICKS) * TICK)), now);
        rig.wait(QUIET_TICKS / 2);
        if heals {
            rig.heal();
        }
        rig.wait(QUIET_TICKS / 2);
        let mut is_any_unsafe = false;
        for device in &rig.devices {
            prop_assert!(device.log.iter().all(|(tick, _, value)| *tick <= since || *value == SAFE));
            for (at, _) in device.registers.iter().filter(|(_, value)| **value != SAFE) {
                prop_assert!(device.refused.contains(at) || device.ignored.contains(at), "hr:{} is not safe", at);
                is_any_unsafe = true;
            }
        }
        prop_assert!(!is_any_unsafe || !rig.ledger.left_unsafe().is_empty());
        prop_assert!(!heals || (rig.ledger.is_settled() && rig.ledger.left_unsafe().is_empty()));
        Ok(())
    });
}

#[test]
fn law_1_a_safe_value_goes_ahead_of_live_ones() {
    after_any_past(0..OUTPUTS, |rig, spoilt| {
        rig.apply(&Event::Start);
        (0..OUTPUTS).for_each(|output| rig.set(output, 1));
        calm(rig);
        let Some((link, at)) = rig.layout[spoilt] else { return Ok(()) };
        let since = rig.tick;
        (0..OUTPUTS).for_each(|output| rig.set(output, 2));
        rig.apply(&Event::Spoil(spoilt));
        prop_assert_eq!(rig.written(device_behind(link), at, since), [SAFE]);
        Ok(())
    });
}

#[test]
fn law_2_once_it_is_quiet_a_tag_shows_what_its_device_has() {
    after_any_past(Just(()), |rig, ()| {
        calm(rig);
        for (output, device, at) in rig.places() {
            let name = format!("d{}.o{output}", rig.layout[output].unwrap().0);
            let reading = rig.logic.snapshot().read_variable(rig.logic.plant.variables.find(&name).unwrap());
            prop_assert_eq!(Some(&reading.words[0]), rig.devices[device].registers.get(&at));
            prop_assert_eq!(reading.quality.is_good(), rig.wanted(output) != SAFE);
        }
        Ok(())
    });
}

#[test]
fn law_2_an_output_that_is_refused_is_bad_and_shows_the_last_value_that_was_taken() {
    after_any_past(0..OUTPUTS, |rig, output| {
        rig.apply(&Event::Start);
        rig.set(output, 1);
        calm(rig);
        let Some((link, at)) = rig.layout[output] else { return Ok(()) };
        rig.apply(&Event::Device(device_behind(link), Mishap::Refuse(at)));
        rig.set(output, 2);
        rig.wait(QUIET_TICKS);
        let id = rig.logic.plant.variables.find(&format!("d{link}.o{output}")).unwrap();
        let reading = rig.logic.snapshot().read_variable(id);
        prop_assert_eq!((reading.words, reading.quality.reason()), (&[1][..], Some(Reason::Refused)));
        Ok(())
    });
}

#[test]
fn law_3_nothing_is_written_without_cause() {
    after_any_past((0..2_usize, 0..5_u32), |rig, (device, changed)| {
        calm(rig);
        let (writes, since) = (rig.writes(), rig.tick);
        for _ in 0..QUIET_TICKS {
            rig.apply(&Event::Device(device, Mishap::HangUp));
        }
        prop_assert_eq!(rig.writes(), writes);
        let read_backs = rig.devices[device].read_backs.iter().filter(|tick| **tick > since).count() as u32;
        prop_assert!(read_backs <= QUIET_TICKS / POLL_TICKS + 1);
        let is_output = rig.places().any(|place| (place.1, place.2) == (device, changed));
        let was = rig.devices[device].registers.insert(changed, 77);
        rig.apply(&Event::Device(device, Mishap::HangUp));
        rig.wait(QUIET_TICKS);
        prop_assert_eq!(rig.writes(), writes + usize::from(is_output));
        prop_assert_eq!(rig.devices[device].registers.get(&changed).copied(), if is_output { was } else { Some(77) });
        Ok(())
    });
}

#[test]
fn law_3_an_outage_or_a_reload_has_each_output_written_once() {
    after_any_past(any::<bool>(), |rig, is_reload| {
        calm(rig);
        let since = rig.tick;
        match is_reload {
            true => rig.apply(&Event::Reload(rig.layout)),
            false => (0..2).for_each(|device| rig.apply(&Event::Device(device, Mishap::PowerOff))),
        }
        calm(rig);
        for (output, device, at) in rig.places() {
            prop_assert_eq!(rig.written(device, at, since), [rig.wanted(output)]);
        }
        Ok(())
    });
}

/// Leaves every output live at 0, and returns the place of one.
fn at_rest(rig: &mut Rig, output: usize, delay: u32) -> Option<(usize, u32)> {
    rig.apply(&Event::Start);
    (0..OUTPUTS).for_each(|output| rig.set(output, 0));
    calm(rig);
    rig.devices.iter_mut().for_each(|device| device.delay = delay);
    rig.layout[output].map(|(link, at)| (device_behind(link), at))
}

#[test]
fn law_4_both_edges_of_a_pulse_arrive_and_so_does_the_safe_value_of_a_short_stop() {
    after_any_past((0..OUTPUTS, 0..8_u32, any::<bool>(), any::<bool>()), |rig, (output, delay, is_stop, is_lost)| {
        let Some((device, at)) = at_rest(rig, output, delay) else { return Ok(()) };
        (0..OUTPUTS).filter(|other| *other != output).for_each(|other| rig.set(other, 3));
        rig.wait(1);
        if is_lost && !rig.extra.contains("retries: 0") {
            rig.devices[device].suffer(Mishap::DropRequest);
        }
        let since = rig.tick;
        let events = if is_stop { vec![Event::Stop, Event::Start] } else { vec![Event::Pulse(output, 1)] };
        events.iter().for_each(|event| rig.apply(event));
        rig.wait(QUIET_TICKS);
        prop_assert_eq!(rig.written(device, at, since), [if is_stop { SAFE } else { 1 }, 0]);
        Ok(())
    });
}

#[test]
fn law_4_no_old_command_is_replayed() {
    after_any_past((0..OUTPUTS, 0..8_u32, 1..20_usize, 0..3_u8), |rig, (output, delay, pulses, ending)| {
        let Some((device, at)) = at_rest(rig, output, delay) else { return Ok(()) };
        for _ in 0..pulses {
            rig.apply(&Event::Pulse(output, 1));
        }
        let since = rig.tick;
        match ending {
            0 => {}
            1 => rig.apply(&Event::Stop),
            _ => [Event::Device(device, Mishap::PowerOff), Event::Pulse(output, 1)]
                .iter()
                .for_each(|event| rig.apply(event)),
        }
        calm(rig);
        let written = rig.written(device, at, since);
        match ending {
            0 => prop_assert!(written.iter().filter(|value| **value == 1).count() <= 1, "{:?}", written),
            1 => prop_assert_eq!(written, [SAFE]),
            _ => prop_assert_eq!(written, [0]),
        }
        prop_assert_eq!(rig.devices[device].registers[&at], rig.wanted(output));
        Ok(())
    });
}

#[test]
fn the_work_of_a_reload_grows_no_faster_than_the_outputs() {
    let cpu_time =
        || std::time::Duration::try_from(rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime)).unwrap();
    let cost = |count: usize| {
        let plant = |first: usize| {
            let tag = |n| format!("o{n}: {{at: 'hr:{n}', type: UINT, from: x, safe: 0}}, ");
            let tags: String = (first..first + count).map(tag).collect();
            let config = format!(
                "modbus: false\nvariables: {{x: {{type: UINT}}}}\ndevices: {{d: {{protocol: modbus_tcp, host: one, tags: {{{tags}}}}}}}"
            );
            Arc::new(compile(&config, "").unwrap())
        };
        // Half of the outputs stay, and half make way for others.
        let (old, new) = (plant(0), plant(count / 2));
        let once = |_| {
            let (mut ledger, start) = (Ledger::new(old.clone()), cpu_time());
            ledger.reload(new.clone(), crate::value::Time::ZERO);
            cpu_time() - start
        };
        (0..3).map(once).min().unwrap()
    };
    // Twenty times the outputs take 400 times the work if each is compared with each.
    let (small, large) = (cost(1_000), cost(20_000));
    assert!(large < 60 * small, "{small:?}, and then {large:?}");
}
