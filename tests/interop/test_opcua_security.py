"""Certificates, encryption and trust."""

import asyncio
import json
import shlex
import subprocess

import certificates
import pytest
from asyncua import Client, Server, ua
from asyncua.crypto import security_policies as policies
from asyncua.crypto.permission_rules import User, UserRole
from harness import BINARY, OPCUA, Changes, fresh_host, wait_for

CONFIG = """
variables: {x: {type: REAL, writable: true, min: 0, max: 100}, row: {type: "ARRAY[0..3] OF INT", writable: true}}
users: {scada: {password: open-sesame, role: operator}}
"""
POLICIES = [
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
]
MODES = [ua.MessageSecurityMode.Sign, ua.MessageSecurityMode.SignAndEncrypt]


async def secured(client, keys, policy=POLICIES[0], mode=MODES[1]):
    client.application_uri = "urn:test"
    client.set_user("scada")
    client.set_password("open-sesame")
    await client.set_security(policy, *map(str, keys), mode=mode)
    return client


def trust(gateway, *arguments):
    return subprocess.check_output([BINARY, "trust", *arguments, "--config", gateway.config], text=True)


def follow_the_log(gateway):
    """Runs the command that the log gives, and returns its thumbprint."""
    line = wait_for(lambda: gateway.logged("gateway trust accept"))[0]
    command = shlex.split(json.loads(line)["message"].split("run: gateway ")[1])
    subprocess.run([BINARY, *command], check=True)
    return command[2]


async def test_a_certificate_is_refused_then_trusted_for_every_policy_then_revoked(run, tmp_path):
    gateway, keys, changes = run(CONFIG), certificates.make(tmp_path, "scada"), Changes()
    endpoints = await gateway.opcua().connect_and_get_server_endpoints()
    assert sorted(endpoint.SecurityMode for endpoint in endpoints) == sorted(MODES * 3)
    with pytest.raises((ConnectionError, ua.UaError)):
        await gateway.opcua().connect()
    wait_for(lambda: gateway.logged("opcua.security"))
    with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
        await (await secured(gateway.opcua(), keys)).connect()
    thumbprint = follow_the_log(gateway)
    assert trust(gateway).splitlines()[1].split()[:2] == ["trusted", thumbprint]
    for value, (policy, mode) in enumerate((policy, mode) for policy in POLICIES for mode in MODES):
        async with await secured(gateway.opcua(), keys, policy, mode) as client:
            await client.get_node("ns=2;s=x").write_value(float(value), ua.VariantType.Float)
            assert await client.get_node("ns=2;s=x").read_value() == value
    async with await secured(gateway.opcua(), keys) as client:
        await (await client.create_subscription(20, changes)).subscribe_data_change(client.get_node("ns=2;s=x"))
        await asyncio.to_thread(wait_for, lambda: changes.levels("x"))
        trust(gateway, "revoke", thumbprint[:8])
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await client.get_node("ns=2;s=x").write_value(1.0, ua.VariantType.Float)
        await asyncio.to_thread(wait_for, lambda: changes.levels("x") == ["good", "bad"])


async def test_through_a_forwarder_the_advertised_name_holds_and_no_password_is_in_clear(run, tmp_path):
    outside, keys, seen = fresh_host(), certificates.make(tmp_path, "scada"), bytearray()
    gateway = run(CONFIG + f"opcua: {{advertise: '{outside}:14840', security: [none, encrypt]}}")
    trust(gateway, "accept", keys[0])

    async def carry(reader, writer):
        while data := await reader.read(65536):
            seen.extend(data)
            writer.write(data)
        writer.close()

    async def forward(reader, writer):
        inner_reader, inner_writer = await asyncio.open_connection(gateway.host, OPCUA)
        await asyncio.gather(carry(reader, inner_writer), carry(inner_reader, writer))

    url = f"opc.tcp://{outside}:14840"
    async with await asyncio.start_server(forward, outside, 14840):
        endpoints = await Client(url).connect_and_get_server_endpoints()
        for client in [await secured(Client(url), keys), Client(url.replace("//", "//scada:open-sesame@"))]:
            async with client:
                assert await client.get_node("ns=2;s=x").read_value() == 0
    assert b"scada" in seen and b"open-sesame" not in seen
    for endpoint in endpoints:
        assert endpoint.EndpointUrl.rstrip("/") == url
        assert certificates.names(endpoint.ServerCertificate)[0] == endpoint.Server.ApplicationUri
        assert outside in certificates.names(endpoint.ServerCertificate)
    gateway.stop()
    assert (await gateway.start().opcua().connect_and_get_server_endpoints())[0] == endpoints[0]
    assert (gateway.config.with_suffix(".state") / "pki/private/private.pem").stat().st_mode & 0o777 == 0o600


def test_a_supplied_certificate_is_checked_at_the_start(prepare, tmp_path):
    (certificate, key), (_, other_key) = certificates.make(tmp_path, "one"), certificates.make(tmp_path, "two")
    gateway = prepare(f"opcua: {{certificate: {certificate}, private_key: {key}}}").start()
    assert gateway.logged("application URI") and gateway.logged("advertised host")
    gateway = prepare(f"opcua: {{certificate: {certificate}, private_key: {other_key}}}")
    assert (gateway.launch().wait(), len(gateway.logged("is not the key of"))) == (1, 1)


async def test_the_client_logs_in_encrypted_once_the_server_is_trusted(run, tmp_path):
    host, server, logins = fresh_host(), Server(), []

    class Users:
        def get_user(self, _, username=None, password=None, certificate=None):
            logins.append((username, password))
            return User(UserRole.User)

    server.iserver.set_user_manager(Users())
    await server.init()
    server.set_endpoint(f"opc.tcp://{host}:4841")
    server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    certificate, key = certificates.make(tmp_path, "line", server.get_application_uri(), days=-1)
    await server.load_certificate(certificate)
    await server.load_private_key(key)
    await server.nodes.objects.add_variable(ua.NodeId("Speed", 1), "Speed", 1.5)
    async with server:
        device = f"protocol: opcua, url: 'opc.tcp://{host}:4841', user: gw, password: pw, poll: 20ms"
        config = f"devices: {{line: {{{device}, tags: {{speed: {{at: 'ns=1;s=Speed', type: REAL}}}}}}}}"
        gateway = await asyncio.to_thread(run, config)
        await asyncio.to_thread(wait_for, lambda: gateway.logged("gateway trust accept"))
        assert ("gw", "pw") not in logins
        follow_the_log(gateway)
        await asyncio.to_thread(wait_for, lambda: gateway.value("line.speed") == 1.5)
        assert ("gw", "pw") in logins


async def test_deadbands_queues_and_index_ranges(run):
    gateway = run(CONFIG.split("users")[0] + "cycle: 2ms")
    absolute, percent, queued, ranged = Changes(), Changes(), Changes(), Changes()
    async with gateway.opcua() as client:
        x = client.get_node("ns=2;s=x")
        for changes, kind in [(absolute, 1), (percent, 2)]:
            await (await client.create_subscription(10, changes)).deadband_monitor(x, 10, kind, queuesize=10)
        subscription = await client.create_subscription(500, queued)
        await subscription.subscribe_data_change(x, queuesize=10, sampling_interval=0)
        subscription = await client.create_subscription(10, ranged)
        item = subscription._make_monitored_item_request(client.get_node("ns=2;s=row"), 13, None, 1, 2, 0)
        item.ItemToMonitor.IndexRange = "1:2"
        await subscription.create_monitored_items([item])
        gateway.set("row", [1, 2, 3, 4])
        for value in (5, 20, 25, 50):
            gateway.set("x", value)
            await asyncio.to_thread(gateway.scans, 100)
        await asyncio.to_thread(wait_for, lambda: queued.of("x") and queued.of("x")[-1][0] == 50)
        limit = await client.get_node(
            ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        ).read_value()
        status = await client.get_node(ua.ObjectIds.Server_ServerStatus).read_value()
    seen = [[value for value, _ in changes.of("x")] for changes in (absolute, percent, queued)]
    assert seen == [[0, 20, 50], [0, 20, 50], [0, 5, 20, 25, 50]]
    assert ranged.of("row")[-1][0] == [2, 3]
    assert (limit, status.State, status.BuildInfo.ProductName) == (100_000, ua.ServerState.Running, "gateway")


async def test_nothing_drops_while_the_channel_renews_under_load_with_ten_publish_requests_queued(run, tmp_path):
    counters = "".join(f", c{n}: {{type: DINT, from: PREV(c{n}) + 1}}" for n in range(20))
    gateway = run(CONFIG.replace("writable: true}}", f"writable: true}}{counters}}}") + "cycle: 500ms")
    keys, changes = certificates.make(tmp_path, "scada"), Changes()
    trust(gateway, "accept", keys[0])
    async with await secured(gateway.opcua(), keys) as client:
        subscription = await client.create_subscription(20, changes)
        nodes = [client.get_node(f"ns=2;s=c{n}") for n in range(20)]
        await subscription.subscribe_data_change(nodes, queuesize=100, sampling_interval=0)
        answers = asyncio.gather(*(client.uaclient.publish([]) for _ in range(10)))
        while not answers.done():
            await client.open_secure_channel(renew=True)
            assert len(await client.read_values(nodes)) == 20
        messages = [answer.Parameters.NotificationMessage for answer in await answers]
        last = await nodes[0].read_value()
        await asyncio.to_thread(wait_for, lambda: changes.of("c0") and changes.of("c0")[-1][0] > last)
    items = [item for message in messages for data in message.NotificationData for item in data.MonitoredItems]
    values = [value for _, value, _ in changes.seen] + [item.Value.Value.Value for item in items]
    assert all(values.count(value) == 20 for value in range(min(values) + 1, last + 1))
