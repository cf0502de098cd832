//! `/metrics`.

use std::collections::BTreeMap;
use std::time::Instant;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use prometheus::{Gauge, GaugeVec, IntCounter, Opts, Registry, TextEncoder};
use tokio::sync::Mutex;

use super::problem::{Problem, off_thread};
use crate::plant::{RunState, alarms};
use crate::runtime::{Handle, Image, MqttReport};
use crate::value::json;

const LONG_BYTES: usize = 1 << 20;

/// Making the text takes twenty times its memory, so one is made at a time, for all who asked before it was begun.
static LATEST: Mutex<Option<(Instant, Bytes)>> = Mutex::const_new(None);

/// Metrics in Prometheus's text format.
#[utoipa::path(get, path = "/metrics", responses((status = 200, body = String, content_type = "text/plain", description = "The metrics")))]
pub async fn metrics(State(handle): State<Handle>) -> Result<impl IntoResponse, Problem> {
    let (asked, mut latest) = (Instant::now(), LATEST.lock().await);
    let encode = move || {
        if let Some((_, text)) = latest.as_ref().filter(|(begun, _)| *begun > asked) {
            return Ok(text.clone());
        }
        let (begun, text) = (Instant::now(), Bytes::from(encode(&handle)?));
        if text.len() > LONG_BYTES {
            crate::heap::trim();
        }
        *latest = Some((begun, text.clone()));
        prometheus::Result::Ok(text)
    };
    let text = off_thread(encode)
        .await?
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

fn encode(handle: &Handle) -> prometheus::Result<String> {
    let mut families = handle.metrics().registry.gather();
    families.extend(from_image(&handle.image(), &handle.store_troubles())?.gather());
    families.extend(handle.mqtt_report().map(of_mqtt).transpose()?.iter().flat_map(Registry::gather));
    TextEncoder::new().encode_to_string(&families)
}

/// Made afresh for each scrape, so that no series outlives its value.
fn from_image(image: &Image, troubles: &BTreeMap<&str, String>) -> prometheus::Result<Registry> {
    let registry = Registry::new();
    let gauge = |name, help, label| {
        let gauge = GaugeVec::new(Opts::new(name, help), &[label])?;
        registry.register(Box::new(gauge.clone())).map(|()| gauge)
    };
    let states = gauge("gateway_state", "1 for the state that the logic is in.", "state")?;
    for state in RunState::ALL {
        states.with_label_values(&[state.name()]).set(f64::from(state == image.state));
    }
    let forces = Gauge::new("gateway_forces", "How many values are forced.")?;
    forces.set(image.forces.len() as f64);
    registry.register(Box::new(forces))?;
    let forced = gauge("gateway_variable_forced", "1 for each value that is forced.", "name")?;
    image.forces.iter().for_each(|force| forced.with_label_values(&[&force.name]).set(1.0));
    let store = gauge("gateway_store_ok", "1 while this part of the state directory can be written.", "part")?;
    ["state", "history", "alarm journal", "spool"]
        .iter()
        .for_each(|part| store.with_label_values(&[part]).set(f64::from(!troubles.contains_key(part))));
    let errors = gauge("gateway_store_error", "1, with why the state directory cannot be written.", "reason")?;
    troubles.values().for_each(|why| errors.with_label_values(&[why]).set(1.0));
    let online = gauge("gateway_device_online", "1 while the device answers.", "device")?;
    let bad_tags = gauge("gateway_device_bad_tags", "How many of the device's tags that are read are bad.", "device")?;
    for device in &image.plant.devices {
        let inputs = device.tags.iter().filter(|tag| tag.poll.is_some() && tag.output.is_none());
        let bad = inputs.filter(|tag| image.snapshot().read(&tag.part).quality.is_bad());
        bad_tags.with_label_values(&[&device.name]).set(bad.count() as f64);
        online.with_label_values(&[&device.name]).set(image.memory.get::<bool>(device.status.online).into());
    }
    let values =
        gauge("gateway_variable", "The value of a variable that is a number; absent while it is bad.", "name")?;
    let qualities = gauge("gateway_variable_quality", "0 good, 1 uncertain, 2 bad.", "name")?;
    for &id in &image.plant.metered {
        let (name, reading) = (&*image.plant.variables.name(id), image.snapshot().read_variable(id));
        qualities.with_label_values(&[name]).set(f64::from(reading.quality.level() as u8));
        if let Some(value) = json::magnitude(reading.ty, reading.words[0]).filter(|_| !reading.quality.is_bad()) {
            values.with_label_values(&[name]).set(value);
        }
    }
    add_alarms(image, &registry)?;
    Ok(registry)
}

fn add_alarms(image: &Image, registry: &Registry) -> prometheus::Result<()> {
    let counts = GaugeVec::new(Opts::new("gateway_alarms", "How many alarms are in this state."), &["state"])?;
    let each = Opts::new("gateway_alarm", "The severity of each alarm that is active, unacknowledged or shelved.");
    let each = GaugeVec::new(each, &["name", "state"])?;
    let blind = Gauge::new("gateway_alarms_blind", "How many alarms cannot see their input.")?;
    let by_rank = alarms::State::NAMES.map(|state| counts.with_label_values(&[state]));
    for (alarm, state) in image.plant.alarms.iter().zip(&image.alarms) {
        by_rank[state.rank()].inc();
        blind.add(state.is_blind().into());
        if state.is_standing() {
            each.with_label_values(&[alarm.name.as_str(), state.name()]).set(alarm.severity.into());
        }
    }
    registry.register(Box::new(counts))?;
    registry.register(Box::new(each))?;
    registry.register(Box::new(blind))
}

fn of_mqtt(report: MqttReport) -> prometheus::Result<Registry> {
    let registry = Registry::new();
    for (name, help, value) in [
        ("gateway_mqtt_connected", "1 while changes go to a broker.", u64::from(report.state == "online")),
        ("gateway_mqtt_spooled", "Changes that the broker has not confirmed yet.", report.spooled),
        ("gateway_mqtt_spool_bytes", "The room that they take.", report.spool_bytes),
    ] {
        let gauge = Gauge::new(name, help)?;
        gauge.set(value as f64);
        registry.register(Box::new(gauge))?;
    }
    for (name, help, value) in [
        ("gateway_mqtt_delivered_total", "Changes that the broker has confirmed.", report.delivered),
        ("gateway_mqtt_dropped_total", "Changes that the spool had no room for.", report.dropped),
        ("gateway_mqtt_missed_scans_total", "Scans whose changes were not looked for.", report.missed_scans),
    ] {
        let counter = IntCounter::new(name, help)?;
        counter.inc_by(value);
        registry.register(Box::new(counter))?;
    }
    let error =
        GaugeVec::new(Opts::new("gateway_mqtt_error", "1, with the last error of the connection."), &["reason"])?;
    report.last_error.iter().for_each(|why| error.with_label_values(&[why]).set(1.0));
    registry.register(Box::new(error)).map(|()| registry)
}
