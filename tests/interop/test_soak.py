"""Everything at once, and running out of descriptors. GATEWAY_SOAK_ROUNDS makes the soak longer."""

import asyncio
import contextlib
import os
import resource
import socket
import struct
import threading
from pathlib import Path

from asyncua import ua
from harness import HTTP, MODBUS, OPCUA, PATIENCE, Changes, frame, wait_for

ROUNDS = int(os.environ.get("GATEWAY_SOAK_ROUNDS", "8"))
CONFIG = """cycle: 20ms
variables:
  scans: {type: ULINT, from: PREV(scans) + 1, retain: true, history: true}
  button: {type: BOOL, writable: true}
  x: {type: INT, writable: true}
blocks: {presses: {type: CTU_DINT, inputs: {CU: button}}}
modbus: {map: {x: "hr:0"}}
devices:
"""
TAGS = "raw: {at: 'hr:0', type: INT}, out: {at: 'hr:1', type: INT, from: x, safe: 0}"
GREETINGS = {
    MODBUS: frame("03 0000 0001"),
    HTTP: b"GET /api/v1/stream HTTP/1.1\r\nHost: localhost\r\n\r\n",
    OPCUA: b"HELF" + struct.pack("<7I", 51, 0, 65536, 65536, 0, 0, 19) + b"opc.tcp://localhost",
}


def descriptors(gateway):
    return len(os.listdir(f"/proc/{gateway.process.pid}/fd"))


def megabytes(gateway):
    return int(Path(f"/proc/{gateway.process.pid}/status").read_text().split("RssAnon:")[1].split()[0]) / 1024


def come_and_vanish(gateway):
    for turn in range(100):
        for port, greeting in GREETINGS.items():
            with socket.create_connection((gateway.host, port), PATIENCE) as client:
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", turn % 2, 0))
                client.sendall(greeting[: None if turn % 3 else 5])
                if turn % 3:
                    assert client.recv(1)


async def test_under_load_flapping_and_reloads_nothing_leaks_and_nothing_is_missed(run, scripted):
    device, changes, done = scripted().start(), Changes(), threading.Event()
    config = CONFIG + device.config(TAGS)
    gateway = run(config)

    def load():
        with gateway.raw_modbus() as modbus:
            while not done.wait(0.002):
                assert modbus.ask("06 0000 0007") == "06 00 00 00 07"

    def one_round(number):
        device.stop()
        come_and_vanish(gateway)
        wait_for(lambda: gateway.quality("d.raw") == "bad")
        device.start()
        gateway.set("button", True)
        gateway.set("button", False)
        gateway.config.write_text(config.replace("  x:", f"  extra{number % 2}: {{type: STRING}}\n  x:"))
        assert gateway.request("POST", "/api/v1/reload")[0] == 200
        wait_for(lambda: gateway.quality("d.raw") == "good" and not gateway.value("presses.CU"))
        gateway.scans(2)

    async with gateway.opcua() as client:
        await (await client.create_subscription(50, changes)).subscribe_data_change(client.get_node("ns=2;s=scans"))
        loading = asyncio.create_task(asyncio.to_thread(load))
        try:
            await asyncio.to_thread(wait_for, lambda: device.registers[1] == 7)
            # This opens the history, which then stays open.
            gateway.get("/api/v1/history/scans")
            baseline = descriptors(gateway)
            for number in range(ROUNDS):
                await asyncio.to_thread(one_round, number)
                if number == 3:
                    warm = megabytes(gateway)
            await asyncio.to_thread(wait_for, lambda: descriptors(gateway) <= baseline, "descriptors to close")
        finally:
            done.set()
        await loading
    print(f"{warm:.1f} MB after four rounds, {megabytes(gateway):.1f} MB after {ROUNDS}")
    assert megabytes(gateway) < warm + 4
    values = {each["name"]: each["value"] for each in gateway.get("/api/v1/variables")["variables"]}
    assert (values["presses.CV"], values["scans"], changes.levels("scans")) == (
        ROUNDS,
        values["system.scans"],
        ["good"],
    )


async def test_running_out_of_descriptors_is_survived(run, scripted):
    gateway = run(CONFIG + scripted().start().config(TAGS))
    # The device's socket and the store's files are opened after the start, and stay open.
    gateway.becomes("d.out", "good")
    state = gateway.config.with_suffix(".state")
    wait_for(lambda: all((state / name).exists() for name in ("state.db-shm", "history.db-shm", "pki/own/cert.der")))
    async with gateway.opcua() as client:
        await client.get_node("ns=2;s=x").read_value()
    limit = descriptors(gateway) + 20
    resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, (limit, limit))
    with contextlib.ExitStack() as crowd:
        for port in [*GREETINGS] * 30:
            crowd.enter_context(socket.create_connection((gateway.host, port), PATIENCE)).sendall(GREETINGS[port])
        wait_for(lambda: gateway.logged("cannot accept"))

    def has_recovered():
        # The crowd's last connections are still being accepted, which may push this one out.
        with contextlib.suppress(OSError):
            clients = gateway.get("/api/v1/status")["clients"]
            return clients["modbus"] + clients["opcua"] == 0 and descriptors(gateway) < limit - 15

    wait_for(lambda: all(has_recovered() for _ in range(5)))

    async def read_over_opcua():
        async with gateway.opcua() as client:
            return await client.get_node("ns=2;s=x").read_value()

    def serves():
        # A listener that has paused may still have some of the crowd waiting.
        with contextlib.suppress(OSError, ua.UaError):
            gateway.set("x", 3)
            is_sound = gateway.quality("d.out") == "good" and not gateway.get("/api/v1/status")["store_errors"]
            return is_sound and asyncio.run(read_over_opcua()) == 3

    await asyncio.to_thread(wait_for, serves)
