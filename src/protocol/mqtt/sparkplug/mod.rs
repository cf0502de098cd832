//! A Sparkplug B 3.0 edge node.

mod aliases;
mod payload;
mod values;

use foldhash::{HashMap, HashMapExt};
use indexmap::IndexMap;
use prost::Message;
use rumqttc::QoS::{AtLeastOnce, AtMostOnce};
use rumqttc::{LastWill, Publish};

use super::change::Change;
use super::commands::Command;
use super::format::{Format, MESSAGE_BYTES, Request};
use super::outbox::Outbox;
use super::points::Points;
use crate::config::mqtt::MqttFormat;
use crate::runtime::{log_refusal, wall_clock};
use crate::value::MILLISECOND;
use aliases::Aliases;
use payload::{Metric, Payload, Value};

const NAMESPACE: &str = "spBv1.0";
const REBIRTH: &str = "Node Control/Rebirth";

pub struct Sparkplug {
    group: String,
    node: String,
    host: Option<Host>,
    /// bdSeq.
    session: u8,
    /// Of the next message; `None` until the first birth.
    seq: Option<u8>,
    aliases: Aliases,
    devices: IndexMap<String, Device>,
    /// Names that only the backlog still has. A host takes no metric that has not been born, so they are, with no value.
    retired: IndexMap<String, Change>,
    /// So the next birth can leave them out.
    has_sent_history: bool,
}

struct Host {
    id: String,
    is_online: bool,
    /// Of the last STATE.
    timestamp: u64,
}

#[derive(Default)]
struct Device {
    /// In the plant, unless it is retired.
    index: Option<usize>,
    /// Indexes of its points.
    points: Vec<usize>,
    is_born: bool,
    /// It stays born, whether or not it answers, until the backlog has been sent.
    has_history: bool,
}

#[derive(serde::Deserialize)]
struct HostState {
    online: bool,
    timestamp: u64,
}

fn now() -> Option<u64> {
    Some((wall_clock() / MILLISECOND).max(0) as u64)
}

fn own_metric(name: &str, datatype: u32, value: Value) -> Metric {
    Metric {
        name: Some(name.to_owned()),
        timestamp: now(),
        datatype: Some(datatype),
        value: Some(value),
        ..Metric::default()
    }
}

impl Sparkplug {
    pub fn new(group: &str, node: &str, primary_host: Option<&str>, session: u8) -> Self {
        let host = primary_host.map(|id| Host { id: id.to_owned(), is_online: false, timestamp: 0 });
        let (aliases, devices, retired) = Default::default();
        Self {
            group: group.to_owned(),
            node: node.to_owned(),
            host,
            session,
            seq: None,
            aliases,
            devices,
            retired,
            has_sent_history: false,
        }
    }

    /// `kind` lacks the N or D in front.
    fn topic(&self, kind: &str, device: Option<&str>) -> String {
        let Self { group, node, .. } = self;
        device.map_or_else(
            || format!("{NAMESPACE}/{group}/N{kind}/{node}"),
            |device| format!("{NAMESPACE}/{group}/D{kind}/{node}/{device}"),
        )
    }

    fn send(&mut self, kind: &str, device: Option<&str>, mut metrics: Vec<Metric>, outbox: &mut Outbox) {
        // The specification asks for that order. If the clock has been set back, a metric's last value still comes last.
        let mut latest = HashMap::new();
        metrics.sort_by_cached_key(|metric| {
            let latest = latest.entry(metric.alias).or_insert(metric.timestamp);
            *latest = metric.timestamp.max(*latest);
            *latest
        });
        let seq = self.seq.unwrap_or(0);
        self.seq = Some(seq.wrapping_add(1));
        let payload = Payload { timestamp: now(), metrics, seq: Some(seq.into()) };
        outbox.publish(self.topic(kind, device), payload.encode_to_vec(), AtMostOnce, false);
    }

    fn session_metric(&self) -> Metric {
        own_metric("bdSeq", values::INT64, Value::Long(self.session.into()))
    }

    fn death(&self) -> Vec<u8> {
        Payload { timestamp: now(), metrics: vec![self.session_metric()], seq: None }.encode_to_vec()
    }

    /// Of the node or of one device, whose points have these `indexes`.
    fn birth_metrics(
        &self,
        device: Option<&str>,
        points: &Points,
        indexes: impl Iterator<Item = usize>,
    ) -> Vec<Metric> {
        let named = |change: &Change, unit| {
            Some(Metric {
                name: Some(change.place().1.to_owned()),
                ..values::metric(change, self.aliases.of(change)?, unit)
            })
        };
        let own = indexes.map(|index| &points.all[index]);
        let own = own.filter_map(|point| named(&points.current(point), points.details(point).unit.as_deref()));
        let retired = self.retired.values().filter(|change| change.place().0 == device);
        own.chain(retired.filter_map(|change| named(change, None))).collect()
    }

    fn follow_devices(&mut self, points: &Points, outbox: &mut Outbox) {
        for at in 0..self.devices.len() {
            let Some((name, device)) = self.devices.get_index(at) else { continue };
            let is_alive = device.has_history || device.index.is_some_and(|index| points.is_alive(index));
            if is_alive != device.is_born {
                let name = name.clone();
                let metrics = is_alive.then(|| self.birth_metrics(Some(&name), points, device.points.iter().copied()));
                self.send(if is_alive { "BIRTH" } else { "DEATH" }, Some(&name), metrics.unwrap_or_default(), outbox);
                self.devices[at].is_born = is_alive;
            }
        }
    }

    /// A device that is dead has said all that there is to say of its tags.
    fn send_data(&mut self, changes: &[Change], is_historical: bool, outbox: &mut Outbox) {
        let mut messages = IndexMap::<Option<&str>, (Vec<Metric>, usize)>::new();
        for change in changes {
            let device = change.place().0;
            let is_born = device.is_none_or(|name| self.devices.get(name).is_some_and(|device| device.is_born));
            let Some(alias) = self.aliases.of(change).filter(|_| is_born) else { continue };
            let (metric, (metrics, bytes)) =
                (Metric { is_historical, ..values::metric(change, alias, None) }, messages.entry(device).or_default());
            *bytes += metric.encoded_len();
            metrics.push(metric);
            if *bytes >= MESSAGE_BYTES {
                *bytes = 0;
                self.send("DATA", device, std::mem::take(metrics), outbox);
            }
        }
        for (device, (metrics, _)) in messages.into_iter().filter(|(_, (metrics, _))| !metrics.is_empty()) {
            self.send("DATA", device, metrics, outbox);
        }
    }

    fn follow_host(&mut self, payload: &[u8]) -> Option<Request> {
        let (host, state) = (self.host.as_mut()?, serde_json::from_slice::<HostState>(payload));
        let state = state.inspect_err(|_| log_refusal(None, &"mqtt", "a STATE that is not Sparkplug 3.0's")).ok()?;
        // That is the will of a session of the host's which it has replaced already.
        if state.timestamp < host.timestamp {
            return None;
        }
        (host.is_online, host.timestamp) = (state.online, state.timestamp);
        (!state.online && self.seq.is_some())
            .then(|| Request::Leave(format!("the primary host `{}` has gone offline", host.id)))
    }

    fn request(&self, points: &Points, device: Option<&str>, metric: &Metric) -> Option<Request> {
        if device.is_none() && metric.name.as_deref() == Some(REBIRTH) {
            return (metric.value == Some(Value::Boolean(true))).then_some(Request::Announce);
        }
        let by_name = || {
            metric
                .name
                .as_ref()
                .filter(|name| !name.is_empty())
                .map(|name| device.map_or(name.clone(), |device| format!("{device}.{name}")))
        };
        let name = by_name().or_else(|| Some(self.aliases.name_of(metric.alias?)?.to_owned()));
        let name = name.unwrap_or_else(|| format!("alias {}", metric.alias.unwrap_or(0)));
        let plant = &points.image.plant;
        let value = plant.variables.part(&name).ok_or(String::new()).and_then(|part| {
            // A broker's rules go by the topic, so a node's command must not reach a device, nor one device's another.
            let owner = plant.tag_of(part.id).map(|(device, _)| plant.devices[device].name.as_str());
            if owner == device {
                values::decode(metric, &part.ty)
            } else {
                Err("it is no metric of this topic's".to_owned())
            }
        });
        Some(Request::Write(Command { name, value }))
    }
}

impl Format for Sparkplug {
    fn will(&self) -> LastWill {
        LastWill::new(self.topic("DEATH", None), self.death(), AtLeastOnce, false)
    }

    fn subscribe(&self, outbox: &mut Outbox) {
        let state = self.host.as_ref().map(|host| format!("{NAMESPACE}/STATE/{}", host.id));
        let commands = [None, Some("+")].map(|device| self.topic("CMD", device));
        commands.into_iter().chain(state).for_each(|filter| outbox.subscribe(filter, AtLeastOnce));
    }

    fn awaited(&self) -> Option<&str> {
        self.host.as_ref().filter(|host| !host.is_online).map(|host| host.id.as_str())
    }

    fn announce(&mut self, points: &Points, outbox: &mut Outbox) {
        let earlier = std::mem::take(&mut self.devices);
        self.retired.retain(|name, _| {
            !self.has_sent_history && points.find(name).is_none_or(|index| *points.all[index].name != **name)
        });
        let plants = points.image.plant.devices.iter().enumerate();
        self.devices.extend(
            plants.map(|(index, device)| (device.name.clone(), Device { index: Some(index), ..Device::default() })),
        );
        for name in self.retired.values().filter_map(|change| change.place().0) {
            self.devices.entry(name.to_owned()).or_default();
        }
        for (name, old) in earlier {
            match self.devices.get_mut(&name) {
                Some(device) => device.has_history = old.has_history,
                None if old.is_born => self.send("DEATH", Some(&name), Vec::new(), outbox),
                None => {}
            }
        }
        self.aliases = Aliases::default();
        let mut own = Vec::new();
        for (index, point) in points.all.iter().enumerate() {
            self.aliases.add(&points.current(point));
            point.device.map_or(&mut own, |device| &mut self.devices[device].points).push(index);
        }
        self.retired.values().for_each(|change| self.aliases.add(change));
        let mut metrics = vec![self.session_metric(), own_metric(REBIRTH, values::BOOLEAN, Value::Boolean(false))];
        metrics.extend(self.birth_metrics(None, points, own.into_iter()));
        self.seq = Some(0);
        self.send("BIRTH", None, metrics, outbox);
        self.follow_devices(points, outbox);
    }

    fn send_live(&mut self, points: &Points, changes: &[Change], outbox: &mut Outbox) {
        self.send_data(changes, false, outbox);
        self.follow_devices(points, outbox);
    }

    fn send_history(&mut self, points: &Points, mut changes: Vec<Change>, outbox: &mut Outbox) {
        let retired = self.retired.len();
        self.has_sent_history = false;
        for change in &mut changes {
            if self.aliases.is_another(change) {
                change.name = format!("{} ({})", change.name, values::type_name(change));
            }
            if self.aliases.of(change).is_none() {
                self.aliases.add(change);
                self.retired.insert(change.name.clone(), change.clone().into_bad());
            }
        }
        if self.retired.len() > retired {
            self.announce(points, outbox);
        }
        for name in changes.iter().filter_map(|change| change.place().0) {
            self.devices.get_mut(name).into_iter().for_each(|device| device.has_history = true);
        }
        self.follow_devices(points, outbox);
        self.send_data(&changes, true, outbox);
    }

    fn end_history(&mut self, points: &Points, outbox: &mut Outbox) {
        self.has_sent_history = true;
        self.devices.values_mut().for_each(|device| device.has_history = false);
        self.follow_devices(points, outbox);
    }

    fn receive(&mut self, points: &Points, message: &Publish, _: &mut Outbox) -> Vec<Request> {
        let topic = String::from_utf8_lossy(&message.topic);
        let device = match Vec::from_iter(topic.split('/'))[..] {
            [NAMESPACE, "STATE", id] if self.host.as_ref().is_some_and(|host| host.id == id) => {
                return self.follow_host(&message.payload).into_iter().collect();
            }
            [NAMESPACE, _, "DCMD", _, device] => Some(device),
            _ => None,
        };
        let why = match Payload::decode(&*message.payload) {
            _ if topic != self.topic("CMD", device) || message.payload.is_empty() => return Vec::new(),
            _ if message.retain => "a retained command, which may be old",
            _ if self.seq.is_none() => "a command before the node is born",
            Ok(payload) => {
                return payload.metrics.iter().filter_map(|metric| self.request(points, device, metric)).collect();
            }
            Err(_) => "a command that is not Sparkplug B",
        };
        log_refusal(None, &"mqtt", why);
        Vec::new()
    }

    fn answer(&self, _: &str, verdict: &Result<(), String>, _: &mut Outbox) -> bool {
        verdict.is_err()
    }

    fn leave(&mut self, _: Option<&MqttFormat>, outbox: &mut Outbox) {
        outbox.publish(self.topic("DEATH", None), self.death(), AtLeastOnce, false);
    }
}
