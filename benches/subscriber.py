"""Counts the Sparkplug metrics that a broker passes on."""

import socket
import threading

SUBSCRIBE = b"\x10\x0d\0\4MQTT\4\2\0\0\0\1b" + b"\x82\x06\0\1\0\1#\0"
METRICS_FIELD = 2 << 3 | 2


def varint(data: bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    number, shift = 0, 0
    while data[at] & 0x80:
        number, shift, at = number | (data[at] & 0x7F) << shift, shift + 7, at + 1
    return number | data[at] << shift, at + 1


class Subscriber:
    def __init__(self, port: int) -> None:
        self.metrics = 0
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.sendall(SUBSCRIBE)
        threading.Thread(target=self.read, daemon=True).start()

    def read(self) -> None:
        with self.socket, self.socket.makefile("rb") as stream:
            while head := stream.read(2):
                while head[-1] & 0x80:
                    head += stream.read(1)
                body = stream.read(varint(head, 1)[0])
                at = 2 + int.from_bytes(body[:2])
                while b"/NDATA/" in body[:40] and at < len(body):
                    key, (number, at) = body[at], varint(body, at + 1)
                    if key == METRICS_FIELD:
                        self.metrics, at = self.metrics + 1, at + number
