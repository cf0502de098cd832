//! The real sockets, serial lines and GPIO lines behind the I/O blocks.

mod gpio;
mod serial;
pub mod serial_port;
mod stream;
mod tcp;
mod udp;

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus::IntCounterVec;

use crate::engine::hardware::GpioLines;
use crate::engine::ports::{Endpoint, Pipe, SharedLines, Status, World};

/// How long what is queued may take to go out after a close.
const LINGER: Duration = Duration::from_secs(2);

/// Its pump has it, but whoever wants the same port again may close it at once.
type Held<T> = Arc<Mutex<Option<T>>>;

pub struct RealWorld {
    runtime: tokio::runtime::Handle,
    name: String,
    address: Ipv4Addr,
    pub overflows: IntCounterVec,
    pumps: Pumps,
    serial: HashMap<u8, serial::Line>,
    /// When a serial port last failed to open in time for its scan.
    waited_in_vain: Option<std::time::Instant>,
    udp: Vec<(Pipe, Held<tokio::net::UdpSocket>)>,
    /// What could not be opened the last time, so that only the first failure is logged.
    failing: Vec<String>,
}

/// Each task that moves bytes holds a clone.
#[derive(Clone, Default)]
pub struct Pumps(Arc<()>);

impl Pumps {
    /// Once the logic has gone: waits for its last bytes to go out.
    pub async fn finish(self) {
        let deadline = tokio::time::Instant::now() + LINGER;
        while Arc::strong_count(&self.0) > 1 && tokio::time::Instant::now() < deadline {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }
}

async fn ipv4_of(host: &str) -> Option<Ipv4Addr> {
    tokio::net::lookup_host((host, 0)).await.ok()?.find_map(|address| match address.ip() {
        IpAddr::V4(address) => Some(address),
        IpAddr::V6(address) => address.is_unspecified().then_some(Ipv4Addr::UNSPECIFIED),
    })
}

fn answer(pipe: &Pipe, bytes: &[u8]) {
    let mut queues = pipe.lock();
    queues.received.extend(bytes);
    queues.status = Status::Ended;
}

impl RealWorld {
    pub async fn new(bind: &str, pumps: Pumps) -> Self {
        let about = prometheus::Opts::new(
            "gateway_port_overflows_total",
            "Times that an I/O block's data did not fit its queue or its variable.",
        );
        let overflows = IntCounterVec::new(about, &["kind"]).expect("the name is valid");
        ["tcp", "udp", "serial", "channel"].iter().for_each(|kind| _ = overflows.with_label_values(&[kind]));
        Self {
            runtime: tokio::runtime::Handle::current(),
            name: dns_lookup::get_hostname().unwrap_or_default(),
            address: ipv4_of(bind).await.unwrap_or(Ipv4Addr::LOCALHOST),
            overflows,
            pumps,
            serial: HashMap::new(),
            waited_in_vain: None,
            udp: Vec::new(),
            failing: Vec::new(),
        }
    }

    fn spawn(&self, pump: impl Future<Output = ()> + Send + 'static) {
        let running = self.pumps.clone();
        self.runtime.spawn(async move {
            pump.await;
            drop(running);
        });
    }

    fn note(&mut self, what: String, result: Result<(), String>) -> bool {
        let was_failing = self.failing.extract_if(.., |failing| *failing == what).count() > 0;
        let Err(why) = result else { return true };
        if !was_failing && self.failing.len() < crate::limits::SOCKETS {
            // The log may be slow, and the scan must not be.
            self.runtime.spawn(async move { tracing::warn!(why, "a block cannot open its port") });
        }
        self.failing.extend((self.failing.len() < crate::limits::SOCKETS).then_some(what));
        false
    }
}

impl World for RealWorld {
    fn open(&mut self, endpoint: Endpoint, pipe: &Pipe) -> bool {
        let (runtime, pipe) = (self.runtime.clone(), pipe.clone());
        let _context = runtime.enter();
        match endpoint {
            Endpoint::Tcp(host, port) => self.spawn(tcp::run(host.to_owned(), port, pipe)),
            Endpoint::Udp(host, port) => {
                let address = SocketAddrV4::new(host.unwrap_or(self.address), port);
                let result = self.open_udp(address, pipe).map_err(|error| format!("UDP {address}: {error}"));
                return self.note(address.to_string(), result);
            }
            Endpoint::Serial(number, line) => return self.open_serial(number, line, pipe),
            Endpoint::Name(host) => {
                let host = host.to_owned();
                runtime.spawn(async move {
                    let _turn = tcp::RESOLVER.acquire().await;
                    answer(
                        &pipe,
                        ipv4_of(&host).await.map(|address| address.octets()).as_ref().map_or(&[], |octets| octets),
                    );
                });
            }
            Endpoint::Address(address) => {
                runtime.spawn(async move {
                    let _turn = tcp::RESOLVER.acquire().await;
                    let name = tokio::task::spawn_blocking(move || {
                        dns_lookup::lookup_addr(&address.into()).unwrap_or_default()
                    });
                    answer(&pipe, name.await.unwrap_or_default().as_bytes());
                });
            }
        }
        true
    }

    fn run_channel(&mut self, lines: &GpioLines, shared: &SharedLines) -> bool {
        gpio::start(lines, shared, self.overflows.with_label_values(&["channel"]));
        true
    }

    fn host(&self) -> (&str, Ipv4Addr) {
        (&self.name, self.address)
    }

    fn count_overflow(&self, kind: &'static str) {
        self.overflows.with_label_values(&[kind]).inc();
    }
}
