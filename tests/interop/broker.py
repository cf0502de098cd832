"""mosquitto, a paho client that listens to it, and a link to it that can be watched and broken."""

import contextlib
import getpass
import json
import socket
import struct
import subprocess
import threading
import time
from dataclasses import dataclass

from harness import PATIENCE, fresh_host, wait_for
from paho.mqtt.client import Client

PORT, SECURE_PORT = 1883, 8883


class Mosquitto:
    def __init__(self, program, folder):
        self.host, self.program, self.process, self.listeners = fresh_host(), program, None, []
        self.url, self.config = f"mqtt://{self.host}", folder / f"{self.host}.conf"
        self.configure("")

    def configure(self, secure):
        """Anyone may use its plain port. `secure` has the settings of a second one."""
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "max_queued_messages 0"]
        lines += ["set_tcp_nodelay true", f"listener {PORT} {self.host}", "allow_anonymous true"]
        lines += [f"listener {SECURE_PORT} {self.host}", secure] if secure else []
        self.config.write_text("\n".join(lines) + "\n")

    def start(self):
        self.process = subprocess.Popen([self.program, "-c", self.config], stderr=subprocess.DEVNULL)

        def is_listening():
            assert self.process.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex((self.host, PORT)) == 0

        wait_for(is_listening, "mosquitto")
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        for listener in self.listeners:
            listener.close()

    def listen(self, topic="#"):
        self.listeners.append(Listener(self.host, topic))
        return self.listeners[-1]


class Listener:
    def __init__(self, host, topic):
        self.messages, self.client, subscribed = [], Client(reconnect_on_failure=False), threading.Event()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.connect(host, PORT)
        self.client.subscribe(topic)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def send(self, topic, payload, retain=False):
        self.client.publish(topic, payload, 1, retain).wait_for_publish(PATIENCE)

    def texts(self, topic):
        return [message.payload.decode() for message in list(self.messages) if message.topic == topic]

    def json(self, topic):
        return [json.loads(text) for text in self.texts(topic) if text]

    def hears(self, topic, text):
        wait_for(lambda: self.texts(topic)[-1:] == [text], f"{text!r} on {topic}")

    def shows(self, topic, **fields):
        """The last message, once it has these fields."""

        def last():
            return next((each for each in self.json(topic)[-1:] if fields.items() <= each.items()), None)

        return wait_for(last, f"{fields} on {topic}")


@dataclass
class Packet:
    """What the gateway has sent. The topic and payload of a CONNECT are its will's."""

    kind: str
    topic: str = ""
    payload: bytes = b""
    qos: int = 0
    retain: bool = False
    is_clean: bool = False


def field(body):
    (length,) = struct.unpack_from(">H", body)
    return body[2 : 2 + length], body[2 + length :]


def parse(first, body):
    if first >> 4 == 1:
        flags, (_, rest) = body[7], field(body[10:])
        topic, rest = field(rest)
        return Packet("CONNECT", topic.decode(), field(rest)[0], flags >> 3 & 3, bool(flags & 32), bool(flags & 2))
    if first >> 4 == 3:
        qos, (topic, rest) = first >> 1 & 3, field(body)
        return Packet("PUBLISH", topic.decode(), rest[2:] if qos else rest, qos, bool(first & 1))
    if first >> 4 == 8:
        topic, rest = field(body[2:])
        return Packet("SUBSCRIBE", topic.decode(), qos=rest[0])
    return Packet("DISCONNECT" if first >> 4 == 14 else "OTHER")


class Link:
    """A proxy that keeps the packets of each connection. While it is not `up`, it swallows all and closes nothing."""

    def __init__(self, broker):
        self.host, self.broker, self.connections, self.up = fresh_host(), broker, [], True
        self.url, self.sockets = f"mqtt://{self.host}", [socket.create_server((self.host, PORT))]
        self.bytes_a_second = None
        self._spawn(self._accept)

    @staticmethod
    def _spawn(target, *arguments):
        def run():
            with contextlib.suppress(OSError, IndexError):
                target(*arguments)

        threading.Thread(target=run, daemon=True).start()

    def _accept(self):
        while True:
            near, _ = self.sockets[0].accept()
            far, state = socket.socket(), {"is_dead": not self.up}
            self.sockets += [near, far]
            self.connections.append([])
            if far.connect_ex((self.broker.host, PORT)) != 0:
                near.close()
                continue
            self._spawn(self._carry, near, far, state, self.connections[-1])
            self._spawn(self._carry, far, near, state, None)

    def _carry(self, source, target, state, packets):
        stream = source.makefile("rb")
        try:
            while head := stream.read(2):
                while head[-1] & 0x80:
                    head += bytes([stream.read(1)[0]])
                length = sum((byte & 0x7F) << 7 * at for at, byte in enumerate(head[1:]))
                if len(body := stream.read(length)) < length:
                    break
                if packets is not None:
                    packets.append(parse(head[0], body))
                    time.sleep(length / self.bytes_a_second if self.bytes_a_second else 0)
                # A connection that has lost something never carries anything again.
                state["is_dead"] |= not self.up
                if not state["is_dead"]:
                    target.sendall(head + body)
        finally:
            if not state["is_dead"]:
                target.shutdown(socket.SHUT_WR)

    def close(self):
        for each in self.sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
