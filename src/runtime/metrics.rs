//! The counters behind `/metrics`.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
};

use super::Protocol;

const SECONDS: [f64; 24] = [
    1e-5, 2e-5, 3e-5, 5e-5, 7.5e-5, 1e-4, 1.5e-4, 2e-4, 3e-4, 5e-4, 7.5e-4, 1e-3, 1.5e-3, 2e-3, 3e-3, 5e-3, 0.01,
    0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0,
];

pub struct Metrics {
    pub registry: Registry,
    scans: IntCounterVec,
    overruns: IntCounterVec,
    duration: HistogramVec,
    lateness: HistogramVec,
    connections: IntGaugeVec,
    peers: Mutex<HashMap<&'static str, Peers>>,
    requests: IntCounterVec,
    errors: IntCounterVec,
    pub(super) writes: IntCounterVec,
    pub reloads: IntCounterVec,
    pub(super) samples_dropped: IntCounter,
    pub(super) alarm_events: IntCounterVec,
    pub(super) alarm_events_dropped: IntCounter,
    pub(super) publishing: Histogram,
    device_requests: IntCounterVec,
    device_errors: IntCounterVec,
    device_latency: HistogramVec,
}

pub struct DeviceMetrics {
    name: String,
    pub requests: IntCounter,
    errors: IntCounterVec,
    pub latency: Histogram,
}

impl DeviceMetrics {
    pub fn count_error(&self, kind: &str) {
        self.errors.with_label_values(&[self.name.as_str(), kind]).inc();
    }
}

pub struct TaskMetrics {
    pub scans: IntCounter,
    pub overruns: IntCounter,
    pub duration: Histogram,
    pub lateness: Histogram,
}

/// One connection of a server.
pub struct Peer {
    pub address: SocketAddr,
    /// Nanoseconds since 1970.
    pub since: i64,
    pub idle: Duration,
}

type Peers = Arc<Mutex<Vec<Peer>>>;

#[derive(Clone)]
pub struct ServerMetrics {
    pub connections: IntGauge,
    pub peers: Peers,
    pub requests: IntCounter,
    pub errors: IntCounter,
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, collector: prometheus::Result<C>) -> C {
    let collector = collector.expect("metric names are valid");
    registry.register(Box::new(collector.clone())).expect("metric names are distinct");
    collector
}

impl Metrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        let _ = registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()));
        let counter =
            |name, help, labels: &[&str]| register(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let gauge = |name, help, labels: &[&str]| register(&registry, IntGaugeVec::new(Opts::new(name, help), labels));
        let histogram = |name, help, labels: &[&str]| {
            register(&registry, HistogramVec::new(HistogramOpts::new(name, help).buckets(SECONDS.into()), labels))
        };
        gauge("gateway_build_info", "Always 1, with the version as a label.", &["version"])
            .with_label_values(&[env!("CARGO_PKG_VERSION")])
            .set(1);
        Self {
            scans: counter("gateway_scans_total", "Scans finished.", &["task"]),
            overruns: counter(
                "gateway_scan_overruns_total",
                "Cycles skipped because a scan ended too late.",
                &["task"],
            ),
            duration: histogram(
                "gateway_scan_duration_seconds",
                "Time to run a scan and publish its values.",
                &["task"],
            ),
            lateness: histogram(
                "gateway_scan_lateness_seconds",
                "Time from when a scan was due to its start.",
                &["task"],
            ),
            peers: Mutex::default(),
            connections: gauge("gateway_server_connections", "Open client connections.", &["server"]),
            requests: counter(
                "gateway_server_requests_total",
                "Requests answered; for OPC UA, reads, writes and browses.",
                &["server"],
            ),
            errors: counter("gateway_server_errors_total", "Requests refused or not understood.", &["server"]),
            writes: counter("gateway_writes_total", "Writes from clients.", &["server", "result"]),
            publishing: register(
                &registry,
                Histogram::with_opts(
                    HistogramOpts::new("gateway_scan_publish_seconds", "Time to publish a scan's values.")
                        .buckets(SECONDS.into()),
                ),
            ),
            reloads: counter("gateway_reloads_total", "Reloads of the config.", &["result"]),
            samples_dropped: register(
                &registry,
                IntCounter::new("gateway_history_dropped_total", "Changes not recorded because the disk was behind."),
            ),
            alarm_events: counter("gateway_alarm_events_total", "Changes of alarms.", &["event"]),
            alarm_events_dropped: register(
                &registry,
                IntCounter::new(
                    "gateway_alarm_events_dropped_total",
                    "Changes of alarms that the journal lacks because the disk was behind.",
                ),
            ),
            device_requests: counter("gateway_device_requests_total", "Requests sent to a device.", &["device"]),
            device_errors: counter(
                "gateway_device_errors_total",
                "Requests to a device that failed.",
                &["device", "kind"],
            ),
            device_latency: histogram(
                "gateway_device_latency_seconds",
                "Time from a request to its answer.",
                &["device"],
            ),
            registry,
        }
    }

    pub fn task(&self, name: &str) -> TaskMetrics {
        TaskMetrics {
            scans: self.scans.with_label_values(&[name]),
            overruns: self.overruns.with_label_values(&[name]),
            duration: self.duration.with_label_values(&[name]),
            lateness: self.lateness.with_label_values(&[name]),
        }
    }

    pub fn device(&self, name: &str) -> DeviceMetrics {
        // So that the first error is a rise from zero.
        ["connection", "timeout", "bad_reply", "exception"]
            .iter()
            .for_each(|kind| _ = self.device_errors.with_label_values(&[name, kind]));
        DeviceMetrics {
            name: name.to_owned(),
            requests: self.device_requests.with_label_values(&[name]),
            errors: self.device_errors.clone(),
            latency: self.device_latency.with_label_values(&[name]),
        }
    }

    pub fn server(&self, protocol: Protocol) -> ServerMetrics {
        ServerMetrics {
            peers: self.peers.lock().entry(protocol.name()).or_default().clone(),
            connections: self.connections.with_label_values(&[protocol.name()]),
            requests: self.requests.with_label_values(&[protocol.name()]),
            errors: self.errors.with_label_values(&[protocol.name()]),
        }
    }
}
