"""Starts what is measured, and reads what it costs."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
GATEWAY, PEERS = ROOT / "target/release/gateway", ROOT / "target/peers"


def output(*command: object) -> str:
    return subprocess.check_output([str(part) for part in command], text=True, stderr=subprocess.DEVNULL)


def fetch(path: str, method: str = "GET", body: bytes | None = None) -> str:
    request = urllib.request.Request(f"http://127.0.0.1:8080{path}", body, method=method)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        return str(answer.read().decode())


def api(path: str) -> Any:
    return json.loads(fetch(f"/api/v1/{path}"))


def metrics(prefix: str) -> dict[str, float]:
    pairs = (line.rsplit(" ", 1) for line in fetch("/metrics").splitlines() if line.startswith(prefix))
    return {series: float(value) for series, value in pairs}


class Process:
    def __init__(self, *command: object) -> None:
        self.started = time.monotonic()
        self.child = subprocess.Popen(
            [str(part) for part in command], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        )

    def line(self) -> str:
        assert self.child.stdout
        return self.child.stdout.readline()

    def seconds_a_row(self) -> float:
        """Lets a simulation run for some bursts of rows, and leaves it paused."""
        assert self.child.stdout
        self.child.send_signal(signal.SIGCONT)
        pipe, ends = self.child.stdout.fileno(), list[tuple[int, float]]()
        while len(ends) < 4 or ends[-1][1] - ends[1][1] < 0.1:
            ends.append((os.read(pipe, 1 << 16).count(b"\n"), time.monotonic()))
        self.child.send_signal(signal.SIGSTOP)
        return (ends[-1][1] - ends[1][1]) / sum(rows for rows, _ in ends[2:])

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.child.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def share_of_a_core(self, seconds: float) -> float:
        before = self.cpu_seconds()
        time.sleep(seconds)
        return 100 * (self.cpu_seconds() - before) / seconds

    def megabytes(self, field: str = "VmRSS:") -> float:
        return int(Path(f"/proc/{self.child.pid}/status").read_text().split(field)[1].split()[0]) * 1024 / 1e6

    def peak_megabytes(self) -> float:
        return self.megabytes("VmHWM:")


@contextlib.contextmanager
def running(port: int | None, *command: object) -> Iterator[Process]:
    """Runs the command, from when it listens on `port`."""
    process = Process(*command)
    try:
        while port:
            assert process.child.poll() is None, f"{command} has ended"
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.001)
        yield process
    finally:
        process.child.terminate()
        process.child.send_signal(signal.SIGCONT)
        process.child.wait()


@contextlib.contextmanager
def gateway(config: Path, text: str) -> Iterator[Process]:
    """Runs a plant, from when it is ready."""
    config.write_text(text)
    with running(8080, GATEWAY, "--config", config) as process:
        fetch("/readyz")
        yield process
