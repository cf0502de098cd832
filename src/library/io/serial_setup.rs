//! SIO_INIT and SIO_STATE.

use parking_lot::MutexGuard;

use crate::engine::Cpu;
use crate::engine::hardware::{Handshake, Parity, SerialLine};
use crate::engine::ports::{End, Endpoint, Queues, SerialPort, Status};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::Pins;
use crate::limits::PORT_QUEUE_BYTES;
use crate::value::{MILLISECOND, Time};

pub const HARDWARE: u8 = 1;
const NO_PORT: u8 = 2;
const NOT_OPEN: u8 = 255;
const RETRY: Time = Time(500 * MILLISECOND);

pub fn members() -> Vec<Builtin> {
    vec![Init::declare("SIO_INIT"), State::declare("SIO_STATE")]
}

/// The port's queues, or the error that every SIO block gives for it.
pub fn port(cpu: &Cpu, number: u8) -> Result<MutexGuard<'_, Queues>, u8> {
    cpu.program.hardware.serial.get(&number).ok_or(NO_PORT)?;
    let port = cpu.ports.serial.get(&number).ok_or(NOT_OPEN)?;
    port.works().then(|| port.end.0.lock()).ok_or(HARDWARE)
}

block! {
    /// Opens or closes a serial port.
    ///
    /// Called again with the same settings it changes nothing, except that it reopens a port that has failed, twice a second. A setting that is not wired is the one in `serial:`.
    ///
    /// All SIO blocks give ERROR 1 for a port that is unplugged, 2 for one that is not in `serial:`, and 255 for one that is not open.
    Init {
        inputs {
            /// Bits a second
            BAUD: u32,
            /// From 5 to 8
            DATABITS: u8,
            /// 0 none, 1 odd, 2 even
            PARITY: u8 = 255,
            /// 1 or 2
            STOPBITS: u8,
            /// 0 none, 1 XON/XOFF, 2 RTS/CTS
            PROTOCOL: u8,
            /// TRUE opens, FALSE closes
            ENABLE: bool,
            /// A numbered entry of `serial:`
            PORT: u8,
        }
        outputs {
            /// The sum of: 1 it cannot be opened; 2 port; 8 baud; 16 data bits; 32 parity; 64 stop bits; 128 protocol
            ERROR: u8,
        }
    }
}

impl Init {
    fn open(&self, cpu: &mut Cpu) -> Result<(), u8> {
        let given = cpu.program.hardware.serial.get(&self.PORT);
        let are_bad = [
            (given.is_none(), NO_PORT),
            (!matches!(self.BAUD, 0 | 50..=12_000_000), 8),
            (!matches!(self.DATABITS, 0 | 5..=8), 16),
            (!matches!(self.PARITY, 0..=2 | 255), 32),
            (self.STOPBITS > 2, 64),
            (self.PROTOCOL > 2, 128),
        ];
        let error: u8 = are_bad.iter().filter(|(is_bad, _)| *is_bad).map(|(_, bit)| bit).sum();
        let given = given.filter(|_| error == 0).ok_or(error)?;
        let wanted = SerialLine {
            path: Default::default(),
            baud: if self.BAUD == 0 { given.baud } else { self.BAUD },
            data_bits: if self.DATABITS == 0 { given.data_bits } else { self.DATABITS },
            parity: [Parity::None, Parity::Odd, Parity::Even]
                .get(usize::from(self.PARITY))
                .copied()
                .unwrap_or(given.parity),
            stop_bits: if self.STOPBITS == 0 { given.stop_bits } else { self.STOPBITS },
            handshake: [Handshake::None, Handshake::XonXoff, Handshake::RtsCts][usize::from(self.PROTOCOL)],
            echo: false,
        };
        let mut is_in_doubt = false;
        if let Some(port) = cpu.ports.serial.get_mut(&self.PORT).filter(|port| port.line == wanted) {
            let is_opening = port.end.0.lock().status == Status::Opening;
            if port.works() {
                return Ok(());
            }
            // The wait also lets every reader see the failure, so that none joins old bytes to new.
            if is_opening || cpu.clock.now < *port.retry_at.get_or_insert(cpu.clock.now.plus(RETRY)) {
                return Err(HARDWARE);
            }
            is_in_doubt = true;
        }
        cpu.ports.serial.remove(&self.PORT);
        let (end, line) = (End::new(PORT_QUEUE_BYTES), SerialLine { path: given.path.clone(), ..wanted });
        is_in_doubt |= !cpu.ports.world.open(Endpoint::Serial(self.PORT, &line), &end.0);
        let port = SerialPort { line: wanted, owner: cpu.block, end, retry_at: None, is_in_doubt };
        let works = port.works();
        cpu.ports.serial.insert(self.PORT, port);
        works.then_some(()).ok_or(HARDWARE)
    }
}

impl Behaviour for Init {
    const NEEDED: &[Pins] = &[pins![ENABLE]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        self.ERROR = if self.ENABLE {
            self.open(cpu).err().unwrap_or(0)
        } else {
            cpu.ports.serial.remove(&self.PORT);
            if cpu.program.hardware.serial.contains_key(&self.PORT) { 0 } else { NO_PORT }
        };
    }
}

block! {
    /// Sets and reads a serial port's signals, and tells how full its queues are.
    State {
        inputs {
            /// -1 leaves it; 0 or 1 sets it
            RTS: i8 = -1,
            /// -1 leaves it; 0 or 1 sets it
            DTR: i8 = -1,
            /// 1 empties the receive queue, 2 the send queue, 3 both
            CLR: i8 = -1,
            /// As given to SIO_INIT
            PORT: u8,
        }
        outputs {
            /// 0 or 1; -1 if the line has no such signal
            CTS: i8,
            /// Like CTS
            DSR: i8,
            /// Like CTS
            DCD: i8,
            /// Like CTS
            RI: i8,
            /// The size of the receive queue
            SORXQ: u32,
            /// The bytes in it
            CBRXQ: u32,
            /// The size of the send queue
            SOTXQ: u32,
            /// The bytes in it
            CBTXQ: u32,
            /// 1 from an overflow of the receive queue until it is next read
            SIOSTAT: i16,
            /// The sum of: 8 RTS and 16 DTR belong to the handshake; 32 RTS and 64 DTR cannot be set
            ERROR: u8,
        }
    }
}

impl Behaviour for State {
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let mut queues = match port(cpu, self.PORT) {
            Ok(queues) => queues,
            Err(error) => return self.ERROR = error,
        };
        let has_handshake = cpu.ports.serial[&self.PORT].line.handshake == Handshake::RtsCts;
        self.ERROR = 0;
        for (index, level) in [self.RTS, self.DTR].into_iter().enumerate().filter(|(_, level)| *level >= 0) {
            match queues.modem {
                _ if has_handshake => self.ERROR |= 8 << index,
                None => self.ERROR |= 32 << index,
                Some(_) => {
                    queues.signals[index] = Some(level > 0);
                    queues.wake();
                }
            }
        }
        if matches!(self.CLR, 1 | 3) {
            let waiting = queues.received.len();
            queues.consume(waiting);
        }
        if matches!(self.CLR, 2 | 3) {
            queues.to_send.clear();
        }
        [self.CTS, self.DSR, self.DCD, self.RI] = queues.modem.map_or([-1; 4], |signals| signals.map(i8::from));
        [self.SORXQ, self.CBRXQ, self.SOTXQ, self.CBTXQ] =
            [PORT_QUEUE_BYTES, queues.received.len(), PORT_QUEUE_BYTES, queues.to_send.len()].map(|bytes| bytes as u32);
        self.SIOSTAT = (queues.lost > 0).into();
    }
}
