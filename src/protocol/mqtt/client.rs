//! Keeps a connection to one of the brokers, and the spool on disk, for as long as the plant has `mqtt:`.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};

use super::collector::Collector;
use super::commands::Commands;
use super::connection::Connection;
use super::format::Format;
use super::json::Json;
use super::session::{Ending, Session};
use super::sparkplug::Sparkplug;
use crate::config::mqtt::{Broker, MqttFormat, MqttLink};
use crate::runtime::{Handle, Image, back_off, wall_clock};
use crate::store::Spool;

const FIRST_SCAN_LOOK: Duration = Duration::from_millis(5);
/// A connection that lasts no longer counts as a failure, as when two clients have one id.
const STEADY: Duration = Duration::from_secs(5);
/// A broker that answers only to refuse is not asked again for at least this long.
const AFTER_REFUSAL: Duration = Duration::from_secs(1);
/// For the disk to take the number of a session.
const SAVING: Duration = Duration::from_secs(1);
const DROPS_LOGGED_EVERY: Duration = Duration::from_secs(60);

type Stop = watch::Receiver<bool>;

struct Client {
    collector: Collector,
    /// The runtime of the servers.
    main: tokio::runtime::Handle,
    stop: Stop,
}

async fn stopped(mut stop: Stop) {
    _ = stop.wait_for(|is_stopping| *is_stopping).await;
}

/// Ends once `stop` is TRUE and the spool is on disk, or if the client dies.
pub async fn run(handle: Handle, spool: Spool, stop: Stop) {
    let spool = Arc::new(spool);
    while let Some(image) = first_image(&handle, &stop).await {
        let (handle, spool, stop, main) =
            (handle.clone(), spool.clone(), stop.clone(), tokio::runtime::Handle::current());
        let (done, ended) = tokio::sync::oneshot::channel();
        let work = move || {
            let own = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            own.block_on(async { Client { collector: Collector::new(handle, spool, image), main, stop }.run().await });
            // A name may still be being looked up.
            own.shutdown_background();
            _ = done.send(());
            std::io::Result::Ok(())
        };
        if std::thread::Builder::new().name("mqtt".into()).spawn(work).is_err() || ended.await.is_err() {
            return;
        }
    }
}

/// Of a plant with `mqtt:`. `None` at the stop.
async fn first_image(handle: &Handle, stop: &Stop) -> Option<Arc<Image>> {
    let feed = &handle.feeds().mqtt;
    while !*stop.borrow() {
        if let Some(image) = std::iter::from_fn(|| feed.next()).find(|image| image.plant.mqtt.is_some()) {
            return Some(image);
        }
        tokio::select! {
            () = feed.filled() => {}
            () = sleep(FIRST_SCAN_LOOK), if handle.plant().mqtt.is_some() => {}
            () = stopped(stop.clone()) => return None,
        }
    }
    None
}

/// Writes what has waited for `age`.
async fn save(handle: &Handle, spool: &Arc<Spool>, age: Duration) {
    let (most_bytes, spool) = (handle.plant().mqtt.as_ref().map_or(u64::MAX, |mqtt| mqtt.spool_bytes), spool.clone());
    if let Ok(saved) = spawn_blocking(move || spool.save(age, most_bytes)).await {
        handle.set_spool_trouble(saved.err());
    }
}

async fn keep_saving(handle: Handle, spool: Arc<Spool>) {
    let (mut logged, mut next_log) = (spool.state().1, Instant::now());
    loop {
        // With the time for which changes are gathered, that is within `flush`.
        let third = handle.plant().state.flush.to_duration() / 3;
        save(&handle, &spool, third).await;
        let (held, dropped) = spool.state();
        handle.report_mqtt(|report| {
            (report.spooled, report.spool_bytes, report.dropped) = (held.changes, held.bytes, dropped)
        });
        if dropped > logged && Instant::now() >= next_log {
            tracing::warn!(dropped = dropped - logged, "the MQTT spool is full, and its oldest changes are dropped");
            (logged, next_log) = (dropped, Instant::now() + DROPS_LOGGED_EVERY);
        }
        sleep(third.min(Duration::from_secs(1))).await;
    }
}

impl Client {
    async fn run(mut self) {
        let (handle, spool) = (self.collector.handle.clone(), self.collector.spool.clone());
        let saving = tokio::spawn(keep_saving(handle.clone(), spool.clone()));
        while let Some(config) = self.collector.config().filter(|_| !*self.stop.borrow()) {
            self.stay_connected(&config.link.clone()).await;
        }
        saving.abort();
        self.collect(None);
        self.collector.cut();
        save(&handle, &spool, Duration::ZERO).await;
        spool.close();
        handle.set_spool_trouble(None);
    }

    /// Says whether `link` still holds. It goes no further than a reload that changes that.
    fn collect(&mut self, link: Option<&MqttLink>) -> bool {
        let holds = |collector: &Collector| link.map_or(collector.config().is_some(), |link| collector.has_link(link));
        let until = self.collector.handle.image().number;
        while holds(&self.collector) && self.collector.next(until).is_some() {}
        self.collector.cut_if_due();
        holds(&self.collector)
    }

    /// Spools the changes while it waits for `work`. `None` if a reload or the stop comes first.
    async fn meanwhile<T>(&mut self, link: &MqttLink, work: impl Future<Output = T>) -> Option<T> {
        let mut work = std::pin::pin!(work);
        while self.collect(Some(link)) {
            tokio::select! {
                result = &mut work => return Some(result),
                () = self.collector.due() => {}
                () = stopped(self.stop.clone()) => break,
            }
        }
        None
    }

    /// Until a reload changes `link`, or the stop.
    async fn stay_connected(&mut self, link: &MqttLink) -> Option<()> {
        let (handle, mut failures) = (self.collector.handle.clone(), 0);
        for broker in link.brokers.iter().cycle() {
            handle.report_mqtt(|report| (report.state, report.broker) = ("connecting", broker.to_string()));
            let connecting = connect(handle.clone(), self.collector.spool.clone(), broker, link);
            let (why, least_pause) = match self.meanwhile(link, connecting).await? {
                Err(failure) => failure,
                Ok((connection, format)) => {
                    tracing::info!(%broker, "MQTT is connected");
                    let (commands, since) = (Commands::start(handle.clone(), &self.main), Instant::now());
                    let session = Session::new(&mut self.collector, link, connection, format, commands);
                    let (Ending::Lost(why) | Ending::Left(Some(why))) = session.run(stopped(self.stop.clone())).await
                    else {
                        return None;
                    };
                    failures *= u32::from(since.elapsed() < STEADY);
                    (why, Duration::ZERO)
                }
            };
            handle.report_mqtt_error(&why);
            handle.report_mqtt(|report| report.state = "connecting");
            failures += 1;
            // Each of the list is tried before any is waited for. A fleet must not come back all at once.
            if (failures as usize).is_multiple_of(link.brokers.len()) {
                let pause = back_off(failures / link.brokers.len() as u32, least_pause);
                self.meanwhile(link, sleep(pause.mul_f64(1.0 + (wall_clock() / 1_000 % 500) as f64 / 1e3))).await?;
            }
        }
        None
    }
}

/// The error has how long to wait at least.
async fn connect(
    handle: Handle,
    spool: Arc<Spool>,
    broker: &Broker,
    link: &MqttLink,
) -> Result<(Connection, Box<dyn Format>), (String, Duration)> {
    let patience = link.keep_alive.to_duration();
    let silent = |_| (format!("no answer within {patience:?}"), Duration::ZERO);
    let dialled = timeout(patience, Connection::dial(broker, link)).await.map_err(silent)?;
    let mut connection = dialled.map_err(|why| (why, Duration::ZERO))?;
    let format: Box<dyn Format> = match &link.format {
        MqttFormat::Json { topic, home_assistant } => Box::new(Json::new(topic, *home_assistant)),
        MqttFormat::Sparkplug { group, node, primary_host } => {
            let session = spool.begin_session();
            // A late will from before a restart must not pass for this session's.
            _ = timeout(SAVING, save(&handle, &spool, Duration::MAX)).await;
            Box::new(Sparkplug::new(group, node, primary_host.as_deref(), session))
        }
    };
    let logged_in = timeout(patience, connection.log_in(link, format.will())).await.map_err(silent)?;
    logged_in.map(|()| (connection, format)).map_err(|why| (why, AFTER_REFUSAL))
}
