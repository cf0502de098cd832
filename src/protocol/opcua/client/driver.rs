//! Keeps a session with one upstream server, on which its tags and its outputs go their own ways.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use tokio::sync::{Mutex, Notify, mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until};

use super::connection::Connection;
use super::inputs::{Inputs, Written};
use super::quarantine::Quarantine;
use super::writes::Writer;
use crate::config::{Link, OpcuaLink};
use crate::limits;
use crate::protocol::opcua::Identity;
use crate::runtime::{DeviceWrite, Driver, Handle, Phase, WriteError, back_off};

const LONGEST_CHECK: Duration = Duration::from_secs(2);
/// A server may lock an account out, and writes each refusal to its audit log.
const LOGIN_PAUSES: std::ops::Range<Duration> = Duration::from_secs(5)..Duration::from_secs(30);
/// Between two tries to connect, during a shutdown.
const CLOSING_PAUSE: Duration = Duration::from_millis(100);
const IDLE: Duration = Duration::from_secs(3600);

/// What lasts through reloads.
struct Upstream {
    link: OpcuaLink,
    identity: Arc<Identity>,
    writes: mpsc::Receiver<DeviceWrite>,
    bell: Arc<Notify>,
    connection: Option<Connection>,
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
    OptionFuture::from(upstream.connection.map(Connection::close)).await;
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
    /// Returns after a reload, once no write is under way.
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
                    drivers
                        .refusing(Connection::open(&self.link, &self.identity, drivers.patience), &mut self.writes)
                        .await
                }
            };
            let why = match opened {
                Ok(connection) => {
                    self.connection.insert(connection).patience = drivers.patience;
                    drivers.tell(Driver::came_online).await;
                    self.serve(drivers).await;
                    let Some(loss) = self.connection.as_ref().and_then(Connection::loss) else { continue };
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
            OptionFuture::from(self.connection.take().map(Connection::close)).await;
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
            () = keep_checking(connection, drivers) => {}
        }
    }
}

async fn keep_checking(connection: &Connection, drivers: &Drivers) {
    while connection.loss().is_none() {
        sleep((connection.patience / 2).min(LONGEST_CHECK)).await;
        let start = Instant::now();
        match connection.check().await {
            Ok(()) => drivers.tell(|driver| driver.count_request(Some(start.elapsed()))).await,
            Err(why) => connection.lose(why),
        }
    }
    pending().await
}

async fn write_outputs(connection: &Connection, drivers: &Drivers, bell: &Notify) {
    let mut writer = Writer::new(connection);
    while connection.loss().is_none() && !drivers.are_done().await {
        let (mut safe, mut live) = (Vec::new(), Vec::new());
        for (index, driver) in drivers.all.iter().enumerate() {
            let mut driver = driver.lock().await;
            driver.flush(false).await;
            let due = driver.due();
            safe.extend(due.safe.map(|due| (due, index)));
            live.extend(due.live.map(|due| (due, index)));
        }
        let firsts = [safe.into_iter().min(), live.into_iter().min()].into_iter().flatten();
        if let Some((_, index)) = firsts.clone().find(|(due, _)| *due <= Instant::now()) {
            writer.write_outputs(&drivers.all[index], drivers.owed().await).await;
            // A write that needs no request would otherwise leave no turn to the rest.
            tokio::task::yield_now().await;
            continue;
        }
        tokio::select! {
            () = sleep_until(firsts.min().map_or(Instant::now() + IDLE, |(due, _)| due)) => {}
            () = bell.notified() => {}
            () = connection.lost() => {}
            () = drivers.outdated() => {}
        }
    }
}

async fn write_for_clients(
    connection: &Connection,
    drivers: &Drivers,
    writes: &mut mpsc::Receiver<DeviceWrite>,
    written: mpsc::Sender<Written>,
) {
    let Some(own) = drivers.own else { return };
    let mut writer = Writer::new(connection);
    loop {
        let mut request = tokio::select! {
            biased;
            () = connection.lost() => return,
            () = drivers.outdated() => return,
            Some(request) = writes.recv() => request,
        };
        let verdict = writer.write_through(&mut request, &drivers.all[own], &written).await;
        request.finish(verdict);
    }
}
