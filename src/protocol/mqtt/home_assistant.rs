//! The messages by which Home Assistant finds the published variables.

use serde_json::{Value, json};

use super::points::{Point, Points};
use crate::config::mqtt::escaped;
use crate::plant::Kind;
use crate::value::{Scalar, Type, json::magnitude};

pub struct Discovery {
    topic: String,
    node: String,
}

impl Discovery {
    pub fn new(topic: &str) -> Self {
        Self { topic: topic.to_owned(), node: escaped(topic) }
    }

    pub fn filter(&self) -> String {
        format!("homeassistant/+/{}/+/config", self.node)
    }

    /// Its topic and its config. `None` for an array, and for a button that cannot be pressed.
    pub fn of(&self, points: &Points, point: &Point) -> Option<(String, Value)> {
        let (plant, topic, name) = (&points.image.plant, &self.topic, &point.name);
        let (variable, state) = (&plant.variables[point.id], format!("{topic}/values/{name}"));
        let (details, ty) = (&variable.details, &variable.ty);
        let is_writable = details.writable && plant.mqtt.as_ref()?.commands;
        let is_number = ty.scalar().is_some_and(|scalar| scalar.is_numeric() || scalar == Scalar::Time);
        let limit = |word: Option<u64>| magnitude(ty, word?);
        let (value, switch) = ("{{ value_json.value }}", "{{ 'true' if value_json.value else 'false' }}");
        let (component, mut config) = match (ty, limit(details.min).zip(limit(details.max))) {
            (Type::Array(_), _) => return None,
            _ if details.momentary => ("button", is_writable.then(|| json!({"payload_press": "true"}))?),
            (&Type::BOOL, _) => {
                let config = json!({"value_template": switch, "payload_on": "true", "payload_off": "false"});
                (if is_writable { "switch" } else { "binary_sensor" }, config)
            }
            (_, Some((min, max))) if is_number && is_writable && min < max => {
                let step = if ty.has_float() { 0.001 } else { 1.0 };
                ("number", json!({"value_template": value, "min": min, "max": max, "step": step, "mode": "box"}))
            }
            _ if is_number => ("sensor", json!({"value_template": value, "state_class": "measurement"})),
            _ => ("sensor", json!({"value_template": value})),
        };
        // A name has no `-`, but for an index that is negative.
        let id = escaped(&name.replace('-', "~").replace('.', "-").replace('_', "/"));
        let unit = details.unit.as_deref().or((ty.scalar() == Some(Scalar::Time)).then_some("ms"));
        let is_problem = variable.kind == Kind::Alarm && component == "binary_sensor" && !name.ends_with(".shelved");
        let quality = "{{ 'offline' if value_json.quality == 'bad' else 'online' }}";
        for (key, value) in [
            ("name", Some(json!(name))),
            ("unique_id", Some(json!(format!("{}-{id}", self.node)))),
            ("state_topic", (component != "button").then(|| json!(state))),
            ("command_topic", (!component.ends_with("sensor")).then(|| json!(format!("{topic}/set/{name}")))),
            ("unit_of_measurement", unit.filter(|_| is_number).map(Value::from)),
            ("device_class", is_problem.then(|| json!("problem"))),
            (
                "availability",
                Some(json!([{"topic": format!("{topic}/status")}, {"topic": state, "value_template": quality}])),
            ),
            ("availability_mode", Some(json!("all"))),
            (
                "device",
                Some(json!({"identifiers": [self.node], "name": plant.name, "sw_version": env!("CARGO_PKG_VERSION")})),
            ),
        ] {
            value.into_iter().for_each(|value| config[key] = value);
        }
        Some((format!("homeassistant/{component}/{}/{id}/config", self.node), config))
    }
}
