"""Field devices for the gateway to talk to: pymodbus's, and a scripted one that misbehaves."""

import asyncio
import contextlib
import os
import select
import socket
import struct
import threading
import time
import tty
from collections import defaultdict
from dataclasses import dataclass

from harness import PATIENCE, fresh_host, wait_for
from pymodbus.framer import FramerRTU

PORT = 1502
HANG_UP = object()


def rtu(unit, pdu):
    body = bytes([unit]) + (bytes.fromhex(pdu) if isinstance(pdu, str) else pdu)
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


class Terminal:
    """A pseudo-terminal behind a symbolic link, which can be unplugged and plugged in again."""

    def __init__(self, link):
        self.link, self.plugs = link, 0
        self._lock = threading.Lock()
        self.plug()

    def plug(self):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        self.link.unlink()
        with self._lock:
            self.plugs += 1
            os.close(self.master)
            os.close(self._slave)

    def ends(self):
        """`receive` and `send` for another thread. They end at an unplugging, after which the descriptor's number may
        be that of some socket."""
        plugs, master = self.plugs, self.master

        def receive():
            while self.plugs == plugs:
                select.select([master], [], [], 0.05)
                with self._lock:
                    if self.plugs == plugs and select.select([master], [], [], 0)[0]:
                        return os.read(master, 512)
            return b""

        def send(data):
            with self._lock:
                if self.plugs == plugs:
                    os.write(master, data)

        return receive, send

    def write(self, data):
        os.write(self.master, data)

    def read(self, count):
        data = b""
        while len(data) < count:
            assert select.select([self.master], [], [], PATIENCE)[0], f"only {data.hex(' ')} came"
            data += os.read(self.master, count - len(data))
        return data


@contextlib.contextmanager
def null_modem(folder):
    """Two serial ports, joined."""
    ends = [Terminal(folder / name) for name in ["left", "right"]]
    done = threading.Event()

    def carry():
        while not done.is_set():
            for master in select.select([end.master for end in ends], [], [], 0.05)[0]:
                ends[master == ends[0].master].write(os.read(master, 4096))

    thread = threading.Thread(target=carry, daemon=True)
    thread.start()
    yield [str(end.link) for end in ends]
    done.set()
    thread.join()


@contextlib.contextmanager
def in_background(make_server):
    """Runs a pymodbus server on a thread of its own."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    async def start():
        server = make_server()
        await server.serve_forever(background=True)
        return server

    server = asyncio.run_coroutine_threadsafe(start(), loop).result(PATIENCE)
    yield server
    asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(PATIENCE)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()


@dataclass
class Request:
    unit: int
    function: int
    address: int
    count: int
    raw: bytes
    connection: int
    time: float


class Scripted:
    """Answers like a device with 65,536 registers. `tamper(request, pdu, frame)` may return the pieces to send
    instead: bytes, and between them seconds to let pass, events to wait for, or `HANG_UP`. A request for which
    `ignores(request)` is true is not carried out or answered; `refuses(request)` may give an exception code."""

    def __init__(self, framing="tcp", terminal=None):
        self.host, self.framing, self.terminal = fresh_host(), framing, terminal
        self.registers = defaultdict(int)
        self.requests, self.connected, self.sockets = [], [], []
        self.tamper = None
        self.ignores = self.refuses = lambda request: None
        self.listener = None

    def config(self, tags, extra="", name="d", timeout="200ms", poll="20ms"):
        """An entry of `devices:`."""
        protocol = "modbus_tcp" if self.framing == "tcp" else "modbus_rtu_over_tcp"
        link = "modbus_rtu, serial: bus" if self.terminal else f"{protocol}, host: {self.host}, port: {PORT}"
        return f"  {name}: {{protocol: {link}, poll: {poll}, timeout: {timeout}, tags: {{{tags}}}, {extra}}}\n"

    def writes(self):
        return [r for r in list(self.requests) if r.function in (5, 6, 15, 16, 22)]

    def reads(self):
        return [r for r in list(self.requests) if r.function <= 4]

    def written(self, address):
        """The values that function 6 has brought to one register."""
        return [r.count for r in self.writes() if (r.function, r.address) == (6, address)]

    def polled(self, count=10):
        target = len(self.requests) + count
        wait_for(lambda: len(self.requests) >= target, "more requests")

    def start(self):
        if self.terminal:
            self._spawn(self._serve, *self.terminal.ends())
        else:
            self.listener = socket.create_server((self.host, PORT))
            self._spawn(self._accept, self.listener)
        return self

    def stop(self):
        for each in [self.listener, *self.sockets]:
            with contextlib.suppress(OSError, AttributeError):
                each.shutdown(socket.SHUT_RDWR)
                each.close()

    @staticmethod
    def _spawn(target, *arguments):
        def run():
            with contextlib.suppress(OSError):
                target(*arguments)

        threading.Thread(target=run, daemon=True).start()

    def _accept(self, listener):
        while True:
            client, _ = listener.accept()
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.sockets.append(client)
            self._spawn(self._serve, lambda client=client: client.recv(512), client.sendall, client.close)

    def _serve(self, receive, send, close=None):
        self.connected.append(time.monotonic())
        number, data = len(self.connected), b""
        while piece := receive():
            data += piece
            while len(data) >= 8 and len(data) >= (length := self._length(data)):
                raw, data = data[:length], data[length:]
                unit, pdu = (raw[6], raw[7:]) if self.framing == "tcp" else (raw[0], raw[1:-2])
                request = Request(unit, *struct.unpack(">BHH", pdu[:5]), raw, number, time.monotonic())
                self.requests.append(request)

                def frame(reply, unit=unit, raw=raw):
                    if self.framing == "tcp":
                        return raw[:4] + struct.pack(">HB", len(reply) + 1, unit) + reply
                    return rtu(unit, reply)

                if self.ignores(request):
                    continue
                code = self.refuses(request)
                reply = bytes([request.function | 0x80, code]) if code else self._perform(request, pdu)
                pieces = self.tamper(request, reply, frame) if self.tamper else None
                for piece in [frame(reply)] if pieces is None else pieces:
                    if isinstance(piece, bytes):
                        send(piece)
                    elif piece is HANG_UP:
                        return close()
                    elif isinstance(piece, float):
                        time.sleep(piece)
                    else:
                        piece.wait(PATIENCE)

    def _length(self, data):
        if self.framing == "tcp":
            return 6 + int.from_bytes(data[4:6])
        return 9 + data[6] if data[1] in (15, 16) else 10 if data[1] == 22 else 8

    def _perform(self, request, pdu):
        at, registers = request.address, self.registers
        if request.function in (3, 4):
            values = [registers[at + i] for i in range(request.count)]
            return struct.pack(f">BB{len(values)}H", request.function, 2 * len(values), *values)
        if request.function == 6:
            registers[at] = request.count
        elif request.function == 16:
            registers.update(enumerate(struct.unpack(f">{request.count}H", pdu[6:]), at))
        elif request.function == 22:
            registers[at] = registers[at] & request.count | int.from_bytes(pdu[5:]) & ~request.count
            return pdu
        return pdu[:5]
