//! What the MQTT client says of itself, for the status, the metrics and the page.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Handle, wall_clock};
use crate::value::format::timestamp;

#[derive(Clone, Default, Serialize, ToSchema)]
pub struct MqttReport {
    /// connecting, waiting (for the primary host) or online.
    pub state: &'static str,
    /// The one that it is connected to, or is trying.
    pub broker: String,
    pub last_error: Option<String>,
    /// RFC 3339.
    pub last_error_at: Option<String>,
    /// Changes that the broker has confirmed, since the start.
    pub delivered: u64,
    /// Changes that it has not confirmed yet.
    pub spooled: u64,
    pub spool_bytes: u64,
    /// Changes that the spool had no room for.
    pub dropped: u64,
    /// Scans whose changes were not looked for, since the client was behind.
    pub missed_scans: u64,
}

impl Handle {
    /// `None` unless the plant has `mqtt:`.
    pub fn mqtt_report(&self) -> Option<MqttReport> {
        self.image().plant.mqtt.as_ref()?;
        Some(self.shared.mqtt.lock().clone())
    }

    pub fn report_mqtt<T>(&self, change: impl FnOnce(&mut MqttReport) -> T) -> T {
        change(&mut self.shared.mqtt.lock())
    }

    /// One that only repeats itself is logged once for each connection that has been made.
    pub fn report_mqtt_error(&self, why: &str) {
        let report = &mut *self.shared.mqtt.lock();
        let error = format!("{}: {why}", report.broker);
        if report.last_error.as_ref() != Some(&error) || report.state != "connecting" {
            super::audit::allow(None, &error)
                .into_iter()
                .for_each(|left_out| tracing::warn!(left_out, "MQTT: {error}"));
        }
        (report.last_error, report.last_error_at) = (Some(error), Some(timestamp(wall_clock())));
    }

    pub fn set_spool_trouble(&self, trouble: Option<String>) {
        self.shared.troubles.set("spool", trouble);
    }
}
