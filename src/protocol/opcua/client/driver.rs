//! Keeps a session with one upstream server, on which its tags and its outputs go their own ways.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{Mutex, Notify, mpsc, watch};
use tokio::time::{Instant, sleep_until};

use super::connection::Connection;
use super::inputs::{Inputs, Written};
use super::quarantine::Quarantine;
use super::writes::Writer;
use crate::config::{Link, OpcuaLink};
use crate::limits;
use crate::protocol::opcua::Identity;
use crate::runtime::{DeviceWrite, Driver, Handle, Phase, WriteError, back_off};

/// A server may lock an account out, and writes each refusal to its audit log.
const LOGIN_PAUSES: std::ops::Range<Duration> = Duration::from_secs(5)..Duration::from_secs(30);
/// Between two tries to connect, during a shutdown.
const CLOSING_PAUSE: Duration = Duration::from_millis(100);
/// Writes that hang, at one time.
const MOST_WRITES: usize = 32;
const IDLE: Duration = Duration::from_secs(3600);

/// What lasts through reloads.
struct Upstream {
    link: OpcuaLink,
    identity: Arc<Identity>,
    writes: mpsc::Receiver<DeviceWrite>,
    bell: Arc<Notify>,
    connection: Option<Arc<Connection>>,
    quarantine: Quarantine,
}

/// One plant's drivers on the link: the device's, and that of any retired outputs.
struct Drivers {
    all: Vec<Mutex<Driver>>,
    /// The index of the device's own.
    own: Option<usize>,
    patience: Duration,
    phase: Phase,
    phases: watch::Receiver<Phase>,
}

/// Runs the device behind `link` for as long as the plant has it, or it is owed a safe value.
pub async fn drive(link: OpcuaLink, identity: Arc<Identity>, handle: Handle) {
    let (sender, writes) = mpsc::channel(limits::QUEUED_WRITES);
    let (own, mut phases) = (Link::Opcua(link.clone()), handle.outputs().phase());
    let mut upstream =
        Upstream { link, identity, writes, bell: Arc::default(), connection: None, quarantine: Quarantine::default() };
    loop {
        let phase = *phases.borrow_and_update();
        let drivers = handle.drivers(&own, &sender, &upstream.bell);
        let Some(first) = drivers.first().filter(|_| phase != Phase::Ended) else { break };
        let drivers = Drivers {
            own: drivers.iter().position(|driver| !driver.is_retired()),
            patience: first.device.settings.timeout.to_duration(),
            all: drivers.into_iter().map(Mutex::new).collect(),
            phase,
            phases: phases.clone(),
        };
        tokio::select! {
            () = upstream.run(&drivers) => {}
            () = handle.outputs().must_give_up(phase) => {}
        }
    }
    upstream.writes.close();
    while let Ok(request) = upstream.writes.try_recv() {
        request.finish(Err(WriteError::Busy));
    }
    upstream.close().await;
}

impl Drivers {
    async fn owed(&self) -> usize {
        let mut owed = 0;
        for driver in &self.all {
            owed += driver.lock().await.owed();
        }
        owed
    }

    fn is_outdated(&self) -> bool {
        self.phases.has_changed().unwrap_or(true)
    }

    async fn outdated(&self) {
        _ = self.phases.clone().changed().await;
    }

    async fn are_done(&self) -> bool {
        self.is_outdated() || (self.own.is_none() && self.owed().await == 0)
    }

    async fn tell(&self, news: impl Fn(&mut Driver)) {
        for driver in &self.all {
            let mut driver = driver.lock().await;
            news(&mut driver);
            driver.flush(false).await;
        }
    }

    /// Refuses clients' writes until `future` is done.
    async fn refusing<T>(&self, future: impl Future<Output = T>, writes: &mut mpsc::Receiver<DeviceWrite>) -> T {
        let mut future = std::pin::pin!(future);
        loop {
            tokio::select! {
                result = &mut future => return result,
                Some(request) = writes.recv() => {
                    let refusal = self.all[0].lock().await.unanswered("it is not connected");
                    request.finish(Err(refusal));
                }
            }
        }
    }
}

impl Upstream {
    async fn close(&mut self) {
        if let Some(connection) = self.connection.take() {
            connection.close().await;
        }
    }

    /// Returns after a reload, once no write is under way but those that hang.
    async fn run(&mut self, drivers: &Drivers) {
        let (mut failures, mut login_pause) = (0, LOGIN_PAUSES.start);
        let is_closing = drivers.phase == Phase::ShuttingDown;
        while !drivers.are_done().await {
            if is_closing && drivers.owed().await == 0 {
                return drivers.outdated().await;
            }
            let mut is_login_refused = false;
            let opened = match self.connection.take() {
                Some(connection) => Ok(connection),
                None => {
                    let opening = Connection::open(&self.link, &self.identity, drivers.patience);
                    // Apart from the drivers, which each reload replaces.
                    let opened = drivers.refusing(opening, &mut self.writes).await.map(Arc::new);
                    opened.inspect(|connection| _ = tokio::spawn(connection.clone().keep_checking()))
                }
            };
            let why = match opened {
                Ok(connection) => {
                    self.connection.insert(connection).set_patience(drivers.patience);
                    drivers.tell(Driver::came_online).await;
                    self.serve(drivers).await;
                    let Some(loss) = self.connection.as_ref().and_then(|connection| connection.loss()) else {
                        continue;
                    };
                    if loss.is_garbled && self.quarantine.follow_up() {
                        self.connection = None;
                        continue;
                    }
                    (failures, login_pause) = (0, LOGIN_PAUSES.start);
                    loss.why
                }
                Err(refusal) => {
                    is_login_refused = refusal.is_of_login;
                    refusal.why
                }
            };
            self.quarantine.suspect(None);
            drivers
                .tell(|driver| {
                    driver.count_error("connection", &why);
                    driver.went_offline(&why);
                })
                .await;
            self.close().await;
            failures += 1;
            let pause = match (is_closing, is_login_refused) {
                (true, false) => CLOSING_PAUSE,
                (false, true) => {
                    let pause = login_pause;
                    login_pause = (pause * 2).min(LOGIN_PAUSES.end);
                    pause
                }
                _ => back_off(failures, Duration::ZERO),
            };
            _ = drivers.refusing(tokio::time::timeout(pause, drivers.outdated()), &mut self.writes).await;
        }
    }

    /// Returns when the connection is lost or the drivers are done, but not in the middle of a write.
    async fn serve(&mut self, drivers: &Drivers) {
        let Some(connection) = &self.connection else { return };
        let (written, mut to_read_back) = mpsc::channel(1);
        let reading = async {
            if let Some(own) = drivers.own.filter(|_| drivers.phase != Phase::ShuttingDown) {
                let device = drivers.all[own].lock().await.device.clone();
                let inputs = Inputs::new(connection, &drivers.all[own], device.clone(), &self.quarantine);
                tokio::join!(
                    inputs.run(&mut to_read_back),
                    self.quarantine.keep_trying(&self.link, &self.identity, &device)
                );
            }
            to_read_back.close();
            pending().await
        };
        let writing = async {
            tokio::join!(
                write_outputs(connection, drivers, &self.bell),
                write_for_clients(connection, drivers, &mut self.writes, written)
            )
        };
        tokio::select! {
            _ = writing => {}
            () = reading => {}
            () = count_checks(connection, drivers) => {}
        }
    }
}

async fn count_checks(connection: &Connection, drivers: &Drivers) {
    let mut checks = connection.checked.subscribe();
    while checks.changed().await.is_ok() {
        let latency = *checks.borrow();
        drivers.tell(|driver| driver.count_request(Some(latency))).await;
    }
}

async fn write_outputs(connection: &Arc<Connection>, drivers: &Drivers, bell: &Notify) {
    let (writer, mut under_way) = (Writer::new(connection), FuturesUnordered::new());
    // Of the latest request: its number, and when it stops holding up the next.
    let (mut latest, mut free_at) = (0_u64, Instant::now());
    // The requests lock the drivers too, so they go on while this waits for one.
    let first_due = async || {
        let (mut safe, mut live) = (Vec::new(), Vec::new());
        for (index, driver) in drivers.all.iter().enumerate() {
            let mut driver = driver.lock().await;
            driver.flush(false).await;
            let due = driver.due();
            safe.extend(due.safe.map(|due| (due, index)));
            live.extend(due.live.map(|due| (due, index)));
        }
        let firsts = [safe.into_iter().min(), live.into_iter().min()].into_iter().flatten();
        let first = firsts.clone().find(|(due, _)| *due <= Instant::now()).or(firsts.min());
        (connection.loss().is_none() && !drivers.are_done().await).then_some(first)
    };
    loop {
        let mut look = std::pin::pin!(first_due());
        let first = loop {
            tokio::select! {
                biased;
                Some(ended) = under_way.next() => {
                    free_at = if ended == latest { Instant::now() } else { free_at };
                    bell.notify_one();
                }
                first = &mut look => break first,
            }
        };
        let Some(first) = first else { break };
        let first = first.filter(|_| under_way.len() < MOST_WRITES).map(|(due, index)| (due.max(free_at), index));
        if let Some((_, index)) = first.filter(|(due, _)| *due <= Instant::now()) {
            // A shutdown has no time to wait for each that hangs.
            let stall =
                if drivers.phase == Phase::ShuttingDown { connection.usual_latency() } else { connection.stall() };
            (latest, free_at) = (latest + 1, Instant::now() + stall);
            under_way.push(async move {
                writer.write_outputs(&drivers.all[index]).await;
                latest
            });
            // A write that needs no request would otherwise leave no turn to the rest.
            tokio::task::yield_now().await;
            continue;
        }
        tokio::select! {
            Some(ended) = under_way.next() => free_at = if ended == latest { Instant::now() } else { free_at },
            () = sleep_until(first.map_or(Instant::now() + IDLE, |(due, _)| due)) => {}
            () = bell.notified() => {}
            () = connection.lost() => {}
            () = drivers.outdated() => {}
        }
    }
    // Those that hang are left to stray, so that they do not hold up a reload.
    let give_up = free_at.max(Instant::now() + connection.stall());
    _ = tokio::time::timeout_at(give_up, under_way.count()).await;
}

async fn write_for_clients(
    connection: &Arc<Connection>,
    drivers: &Drivers,
    writes: &mut mpsc::Receiver<DeviceWrite>,
    written: mpsc::Sender<Written>,
) {
    let Some(own) = drivers.own else { return };
    let writer = Writer::new(connection);
    loop {
        let mut request = tokio::select! {
            biased;
            () = connection.lost() => return,
            () = drivers.outdated() => return,
            Some(request) = writes.recv() => request,
        };
        // After a reload, outputs wait for this write to end. A safe value does not wait for one that hangs.
        let is_in_the_way = async {
            drivers.outdated().await;
            sleep_until(Instant::now() + connection.stall()).await;
            let is_due = drivers.all[own].lock().await.safe_value_is_due();
            is_due.await;
            drivers.all[own].lock().await.unanswered("no answer came before a safe value was due")
        };
        let verdict = tokio::select! {
            verdict = writer.write_through(&mut request, &drivers.all[own], &written) => verdict,
            refusal = is_in_the_way => Err(refusal),
        };
        request.finish(verdict);
    }
}
