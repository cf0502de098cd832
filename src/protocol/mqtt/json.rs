//! Plain JSON, with a retained topic for each variable.

use indexmap::IndexSet;
use rumqttc::QoS::{AtLeastOnce, AtMostOnce};
use rumqttc::{LastWill, Publish};
use serde_json::{Value, json};

use super::change::Change;
use super::commands::Command;
use super::format::{Format, MESSAGE_BYTES, Request};
use super::home_assistant::Discovery;
use super::outbox::Outbox;
use super::points::Points;
use crate::config::mqtt::MqttFormat;
use crate::limits;
use crate::value::Type;

/// Of a name in a command, which its answer repeats.
const NAME_BYTES: usize = 8_192;

pub struct Json {
    topic: String,
    discovery: Option<Discovery>,
    /// Those of our topics that the broker keeps a message for.
    retained: IndexSet<String>,
    is_announced: bool,
}

fn clear(topic: String, outbox: &mut Outbox) {
    outbox.publish(topic, "", AtLeastOnce, true);
}

/// `{"value": 80}`, or the value alone, for which text needs no quotes.
fn value_in(payload: &[u8], ty: Option<Type>) -> Result<Value, String> {
    let text = str::from_utf8(payload).or(Err("the message is not UTF-8"))?;
    match (serde_json::from_str(text), ty) {
        (Ok(Value::Object(mut fields)), _) if fields.len() == 1 && fields.contains_key("value") => {
            Ok(fields["value"].take())
        }
        (Ok(value @ (Value::String(_) | Value::Object(_))), _) => Ok(value),
        (Err(error), _) if text.trim_start().starts_with('{') => Err(format!("the message is not JSON: {error}")),
        (_, Some(Type::String(_))) | (Err(_), _) => Ok(text.into()),
        (Ok(value), _) => Ok(value),
    }
}

impl Json {
    pub fn new(topic: &str, home_assistant: bool) -> Self {
        let discovery = home_assistant.then(|| Discovery::new(topic));
        Self { topic: topic.to_owned(), discovery, retained: IndexSet::new(), is_announced: false }
    }

    /// They are subscribed to for a moment, to learn what the broker has kept of names that have gone.
    fn own_topics(&self) -> impl Iterator<Item = String> {
        [format!("{}/values/+", self.topic)].into_iter().chain(self.discovery.as_ref().map(Discovery::filter))
    }

    fn status_topic(&self) -> String {
        format!("{}/status", self.topic)
    }

    fn send_value(&self, change: &Change, outbox: &mut Outbox) {
        outbox.publish(
            format!("{}/values/{}", self.topic, change.name),
            Value::from(change.json()).to_string(),
            AtLeastOnce,
            true,
        );
    }
}

impl Format for Json {
    fn will(&self) -> LastWill {
        LastWill::new(self.status_topic(), "offline", AtLeastOnce, true)
    }

    fn subscribe(&self, outbox: &mut Outbox) {
        // Also without `commands`, so that a sender is told why nothing happens.
        outbox.subscribe(format!("{}/set/+", self.topic), AtLeastOnce);
        outbox.subscribe(self.status_topic(), AtMostOnce);
        self.own_topics().for_each(|filter| outbox.subscribe(filter, AtMostOnce));
    }

    fn awaited(&self) -> Option<&str> {
        None
    }

    fn announce(&mut self, points: &Points, outbox: &mut Outbox) {
        if !std::mem::replace(&mut self.is_announced, true) {
            self.own_topics().for_each(|filter| outbox.unsubscribe(filter));
        }
        let earlier = std::mem::take(&mut self.retained);
        for point in &points.all {
            if let Some((topic, config)) = self.discovery.as_ref().and_then(|discovery| discovery.of(points, point)) {
                outbox.publish(topic.clone(), config.to_string(), AtLeastOnce, true);
                self.retained.insert(topic);
            }
            self.send_value(&points.current(point), outbox);
            self.retained.insert(format!("{}/values/{}", self.topic, point.name));
        }
        earlier.into_iter().filter(|topic| !self.retained.contains(topic)).for_each(|topic| clear(topic, outbox));
        // Last, since until now the broker has had values from before.
        outbox.publish(self.status_topic(), "online", AtLeastOnce, true);
    }

    fn send_live(&mut self, _: &Points, changes: &[Change], outbox: &mut Outbox) {
        changes.iter().for_each(|change| self.send_value(change, outbox));
    }

    fn send_history(&mut self, _: &Points, changes: Vec<Change>, outbox: &mut Outbox) {
        let entry = |change: &Change| {
            Value::from_iter([("name".to_owned(), change.name.as_str().into())].into_iter().chain(change.json()))
        };
        let mut entries = changes.iter().map(|change| entry(change).to_string()).peekable();
        while let Some(mut list) = entries.next() {
            while let Some(next) = entries.next_if(|next| list.len() + next.len() < MESSAGE_BYTES) {
                list.extend([",", &next]);
            }
            outbox.publish(format!("{}/history", self.topic), format!("[{list}]"), AtLeastOnce, false);
        }
    }

    fn receive(&mut self, points: &Points, message: &Publish, outbox: &mut Outbox) -> Vec<Request> {
        let topic = String::from_utf8_lossy(&message.topic).into_owned();
        match topic.strip_prefix(&self.topic).and_then(|rest| rest.strip_prefix("/set/")) {
            // That is how a retained message is taken back.
            _ if message.payload.is_empty() => {}
            Some(_) if message.retain => {
                crate::runtime::log_refusal(None, &"mqtt", "a retained command, which may be old")
            }
            Some(name) if name.len() <= NAME_BYTES => {
                let value = value_in(&message.payload, points.image.plant.variables.part(name).map(|part| part.ty));
                return vec![Request::Write(Command { name: name.to_owned(), value })];
            }
            Some(_) => crate::runtime::log_refusal(None, &"mqtt", "a command for a name that is too long"),
            // The will of an earlier connection, which the broker has only now given up.
            None if topic == self.status_topic() && self.is_announced && *message.payload == *b"offline" => {
                outbox.publish(topic, "online", AtLeastOnce, true)
            }
            None if !message.retain || self.retained.contains(&topic) => {}
            None if !self.own_topics().any(|filter| rumqttc::matches(&topic, &filter)) => {}
            None if self.is_announced => clear(topic, outbox),
            None if self.retained.len() < limits::VARIABLES => _ = self.retained.insert(topic),
            None => {}
        }
        Vec::new()
    }

    fn answer(&self, name: &str, verdict: &Result<(), String>, outbox: &mut Outbox) -> bool {
        let result = verdict.as_ref().map_or_else(|why| json!({"ok": false, "error": why}), |()| json!({"ok": true}));
        outbox.publish(format!("{}/result/{name}", self.topic), result.to_string(), AtLeastOnce, false);
        false
    }

    fn leave(&mut self, next: Option<&MqttFormat>, outbox: &mut Outbox) {
        let stays = matches!(next, Some(MqttFormat::Json { topic, home_assistant: true }) if *topic == self.topic);
        if let Some(filter) = self.discovery.as_ref().filter(|_| !stays).map(Discovery::filter) {
            self.retained
                .drain(..)
                .filter(|topic| rumqttc::matches(topic, &filter))
                .for_each(|topic| clear(topic, outbox));
        }
        outbox.publish(self.status_topic(), "offline", AtLeastOnce, true);
    }
}
