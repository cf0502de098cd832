"""Starts the real binary and talks to it."""

import http.client
import itertools
import json
import os
import signal
import socket
import struct
import subprocess
import threading
import time
from pathlib import Path

from asyncua import Client
from pymodbus.client import ModbusTcpClient

ROOT = Path(__file__).resolve().parents[2]
BINARY = os.environ.get("GATEWAY_BINARY", str(ROOT / "target/debug/gateway"))
PATIENCE = float(os.environ.get("GATEWAY_TEST_PATIENCE", "60"))
MODBUS, OPCUA, HTTP = 5020, 4840, 8080

_hosts = itertools.count(1)


def fresh_host():
    """A loopback address of its own, so that every gateway can keep the default ports."""
    number = os.getpid() % 16_000 * 1_000 + next(_hosts) % 1_000
    return f"127.{1 + number // 254 // 256}.{number // 254 % 256}.{1 + number % 254}"


def wait_for(condition, what="the condition"):
    """Returns the first true result of `condition`."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


def registers(value, form=">f"):
    raw = struct.pack(form, value)
    return list(struct.unpack(f">{len(raw) // 2}H", raw))


def number(words, form=">f"):
    return struct.unpack(form, struct.pack(f">{len(words)}H", *words))[0]


class Gateway:
    def __init__(self, config, *arguments, host=None, env=None, prefix=()):
        self.config = Path(config)
        self.host = host or fresh_host()
        self.command = [*prefix, BINARY, "--config", str(config), "--bind", self.host, "--log-format", "json"]
        self.command += arguments
        self.env = {**os.environ, **(env or {})}
        self.headers = {}
        self.process = None
        self.log = []

    def launch(self):
        self.log = []
        self.process = subprocess.Popen(self.command, stderr=subprocess.PIPE, text=True, env=self.env)
        self._reader = threading.Thread(target=self._read_log, args=(self.process.stderr, self.log), daemon=True)
        self._reader.start()
        return self

    @staticmethod
    def _read_log(stream, log):
        with stream:
            for line in stream:
                log.append(line)

    def start(self):
        self.launch()
        wait_for(lambda: self.logged('"running"') or self.process.poll() is not None, "the gateway to start")
        assert self.process.poll() is None, self.wait() and "".join(self.log)
        listening = [json.loads(line) for line in self.logged("is listening")]
        self.ports = {line["server"]: int(line["address"].rsplit(":", 1)[1]) for line in listening}
        return self

    def logged(self, *parts):
        return [line for line in list(self.log) if all(part in line for part in parts)]

    def wait(self):
        code = self.process.wait(PATIENCE)
        self._reader.join(PATIENCE)
        return code

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.wait()

    def connection(self):
        return http.client.HTTPConnection(self.host, self.ports["http"], timeout=PATIENCE)

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex((self.host, self.ports["http"])) == 0

    def request(self, method, path, body=None, headers=None):
        """The status, the body (parsed if it is JSON) and the headers."""
        connection = self.connection()
        try:
            data = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request(method, path, data, self.headers if headers is None else headers)
            response = connection.getresponse()
            text = response.read().decode()
            is_json = "json" in response.getheader("content-type", "")
            return response.status, json.loads(text) if is_json else text, response.headers
        finally:
            connection.close()

    def get(self, path):
        status, body, _ = self.request("GET", path)
        assert status == 200, body
        return body

    def variable(self, name):
        return self.get(f"/api/v1/variables/{name}")

    def value(self, name):
        return self.variable(name)["value"]

    def quality(self, name):
        return self.variable(name)["quality"]

    def becomes(self, name, quality):
        wait_for(lambda: self.quality(name) == quality, f"{name} to be {quality}")

    def shows(self, name, value, quality="good"):
        wanted = {"value": value, "quality": quality}
        wait_for(lambda: wanted.items() <= self.variable(name).items(), f"{name} to be {value} and {quality}")

    def report(self):
        """Of the first device."""
        return self.get("/api/v1/devices")["devices"][0]

    def post(self, path):
        status, body, _ = self.request("POST", f"/api/v1/{path}")
        assert status == 200, body
        return body

    def reload(self, config):
        self.config.write_text(config)
        return self.post("reload")

    def put(self, name, value):
        return self.request("PUT", f"/api/v1/variables/{name}", {"value": value})[0]

    def set(self, name, value):
        assert self.put(name, value) == 200

    def scans(self, count):
        """Waits until `count` whole scans have run."""
        target = self.value("system.scans") + count + 1
        wait_for(lambda: self.value("system.scans") >= target, "scans")

    def metric(self, series):
        lines = self.get("/metrics").splitlines()
        return next((float(line.rsplit(" ", 1)[1]) for line in lines if line.startswith(series + " ")), None)

    def modbus(self):
        return ModbusTcpClient(self.host, port=self.ports["modbus"], timeout=PATIENCE, retries=0)

    def raw_modbus(self):
        return RawModbus(self.host, self.ports["modbus"])

    def opcua(self):
        return Client(f"opc.tcp://{self.host}:{self.ports['opcua']}", timeout=PATIENCE)


def frame(pdu, transaction=1, unit=1):
    pdu = bytes.fromhex(pdu) if isinstance(pdu, str) else pdu
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


class RawModbus:
    def __init__(self, host, port):
        self.socket = socket.create_connection((host, port), PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def _take(self, count):
        data = b""
        while len(data) < count:
            piece = self.socket.recv(count - len(data))
            if not piece:
                raise ConnectionResetError
            data += piece
        return data

    def receive(self):
        header = self._take(6)
        return header + self._take(int.from_bytes(header[4:]))

    def ask(self, pdu):
        self.socket.sendall(frame(pdu))
        return self.receive()[7:].hex(" ")


class Changes:
    """An asyncua subscription handler that keeps what it is told."""

    def __init__(self):
        self.seen = []

    def datachange_notification(self, node, value, data):
        self.seen.append((node.nodeid.Identifier, value, data.monitored_item.Value.StatusCode))

    def status_change_notification(self, status):
        self.seen.append(("subscription", None, status))

    def of(self, name):
        return [(value, status) for node, value, status in list(self.seen) if node == name]

    def levels(self, name):
        """good, uncertain and bad as they came, without repeats."""
        levels = (["good", "uncertain", "bad", "bad"][status.value >> 30] for _, status in self.of(name))
        return [level for level, _ in itertools.groupby(levels)]
