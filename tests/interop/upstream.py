"""An asyncua server for the gateway to be a client of."""

import asyncio
import contextlib

from asyncua import Server, ua
from harness import wait_for

URI = "urn:line"


def config(host, tags):
    return (
        f"devices:\n  line:\n    protocol: opcua\n    url: opc.tcp://{host}:4841\n    poll: 20ms\n    timeout: 2s{tags}"
    )


async def until(condition):
    await asyncio.to_thread(wait_for, condition)


@contextlib.asynccontextmanager
async def upstream(host, other_namespaces=0):
    """A server, and a way to add variables to it. It advertises an address where nothing listens."""
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:1")
    server.socket_address = (host, 4841)
    server.set_match_discovery_endpoint_url(False)
    server.set_match_discovery_client_ip(False)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    for number in range(other_namespaces):
        await server.register_namespace(f"urn:other{number}")
    index = await server.register_namespace(URI)
    server.made = {}

    async def add(name, value, kind, writable=False):
        server.made[name] = node = await server.nodes.objects.add_variable(ua.NodeId(name, index), name, value, kind)
        await node.set_writable(writable)

    await add("Speed", 1.5, ua.VariantType.Double)
    await add("Target", 0, ua.VariantType.Byte, True)
    await add("Out", 0.0, ua.VariantType.Double, True)
    async with server:
        yield server, add
