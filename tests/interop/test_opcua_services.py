"""Namespace 0, index ranges, history, and requests that are wrong."""

import contextlib
import random
import socket
import struct
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Server, ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, struct_to_binary
from harness import OPCUA, PATIENCE
from services import BOTH, item, request, value_of

CONFIG = """
variables:
  x: {type: DINT, init: 1, writable: true, history: true, min: 0, max: 100}
  grid: {type: "ARRAY[1..2, 1..3] OF INT", init: [[1, 2, 3], [4, 5, 6]], writable: true}
  words: {type: "ARRAY[1..2] OF STRING", init: [Störung, ok]}
"""
A = ua.AttributeIds
HOUR = timedelta(hours=1)


async def test_namespace_0_agrees_with_the_standard_and_refers_to_nothing_that_is_missing(run):
    standard = Server()
    await standard.init()
    async with run(CONFIG).opcua() as client:
        # asyncua takes the text field Encoding of SessionSecurityDiagnosticsArray for a byte.
        seen = {ua.NodeId(3708)}
        waiting = [client.nodes.root.nodeid]
        while waiting:
            node = client.get_node(waiting.pop())
            if node.nodeid in seen:
                continue
            seen.add(node.nodeid)
            ours = await node.read_attributes([A.BrowseName, A.NodeClass, A.DataType, A.ValueRank, A.Value])
            if node.nodeid.NamespaceIndex == 0:
                theirs = await standard.get_node(node.nodeid).read_attributes([A.BrowseName, A.NodeClass])
                assert [each.Value.Value for each in ours[:2]] == [each.Value.Value for each in theirs]
            references = await node.get_references()
            is_instance = all(each.ReferenceTypeId.Identifier != ua.ObjectIds.HasModellingRule for each in references)
            if ours[1].Value.Value == ua.NodeClass.Variable and is_instance:
                assert ours[4].Value.VariantType == await node.read_data_type_as_variant_type(), node
            waiting += [to for each in references for to in (each.NodeId, each.ReferenceTypeId)]
            waiting += [ours[2].Value.Value] if ours[2].StatusCode.is_good() else []
        assert len(seen) > 200
        definition = await client.get_node(ua.ObjectIds.Range).read_data_type_definition()
        assert [field.Name for field in definition.Fields] == ["Low", "High"]
        assert await (await client.create_subscription(100, object())).subscribe_events()


async def test_a_bad_range_or_node_fails_its_own_operation(run):
    cases = [
        ("grid", "1,0", [[4]]),
        ("grid", "0:1,1:9", [[2, 3], [5, 6]]),
        ("words", "0,2:3", ["ör"]),
        ("grid", "1", "BadIndexRangeNoData"),
        ("x", "0", "BadIndexRangeNoData"),
        ("grid", "3:2", "BadIndexRangeInvalid"),
        ("grid", "x", "BadIndexRangeInvalid"),
        ("nothing", None, "BadNodeIdUnknown"),
        ("x", None, 1),
    ]
    async with run(CONFIG).opcua() as client:
        results = await client.uaclient.read(ua.ReadParameters(NodesToRead=[value_of(*case[:2]) for case in cases]))
    found = [each.Value.Value if each.StatusCode.is_good() else each.StatusCode.name for each in results]
    assert found == [case[2] for case in cases]


async def test_a_matrix_is_not_reshaped(run):
    gateway = run(CONFIG)
    async with gateway.opcua() as client:
        node = client.get_node("ns=2;s=grid")
        for wrong in [[[0, 0], [0, 0], [0, 0]], [0] * 6]:
            with pytest.raises(ua.uaerrors.BadTypeMismatch):
                await node.write_value(wrong, ua.VariantType.Int16)
        await node.write_value([[6, 5, 4], [3, 2, 1]], ua.VariantType.Int16)
    assert gateway.value("grid") == [[6, 5, 4], [3, 2, 1]]


async def recorded(gateway, client):
    """The node, and the times at which it became 1, 4, 10 and 7."""
    for x in (4, 10, 7):
        gateway.scans(3)
        gateway.set("x", x)
    node = client.get_node("ns=2;s=x")
    samples = await node.read_raw_history(datetime.now(UTC) - HOUR, datetime.now(UTC) + HOUR, return_bounds=False)
    return node, [each.SourceTimestamp for each in samples]


def shown(values):
    return [each.StatusCode.name if each.StatusCode.is_bad() else each.Value.Value for each in values]


async def test_history_has_its_bounds_whatever_the_size_of_a_page(run):
    gateway, missing, bit = run(CONFIG), "BadBoundNotFound", timedelta(microseconds=10)
    async with gateway.opcua() as client:
        node, times = await recorded(gateway, client)
        for start, end, expected in [
            (times[1], times[2], [4, 10]),
            (times[1] + bit, times[2] + bit, [4, 10, 7]),
            (times[1] + bit, times[1] + bit, [4, 10]),
            (times[2] - bit, times[0] - HOUR, [10, 4, 1, missing]),
            (times[0] - HOUR, times[3] + HOUR, [missing, 1, 4, 10, 7, missing]),
        ]:
            for page in (0, 1, 2):
                values, point = [], None
                while point or not values:
                    result = await node.history_read(ua.ReadRawModifiedDetails(False, start, end, page, True), point)
                    values, point = values + result.HistoryData.DataValues, result.ContinuationPoint
                assert shown(values) == expected


async def test_history_gives_aggregates(run):
    gateway = run(CONFIG)
    async with gateway.opcua() as client:
        node, times = await recorded(gateway, client)

        async def aggregate(name, start, end, milliseconds=3_600_000):
            function = ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}"))
            details = ua.ReadProcessedDetails(start, end, milliseconds, [function], ua.AggregateConfiguration(True))
            result = await node.history_read(details)
            return shown(result.HistoryData.DataValues) if result.StatusCode.is_good() else result.StatusCode.name

        start = times[1]
        assert await aggregate("Average", start, start + 2 * HOUR) == [7, "BadNoData"]
        assert await aggregate("Minimum", start - HOUR, start + HOUR) == [1, 4]
        assert await aggregate("Maximum", start + HOUR, start - HOUR) == [10, 4]
        assert await aggregate("Average", times[0], times[2], 0) == [2.5]
        between = times[1] + (times[2] - times[1]) / 2
        assert await aggregate("Interpolative", between - HOUR, between + 2 * HOUR) == ["BadNoData", 4, "BadNoData"]
        assert await aggregate("Count", start, start + HOUR) == "BadAggregateNotSupported"


class Plain:
    """A channel with no security, which sends whatever it is given."""

    def __init__(self, gateway):
        self.socket, self.channel, self.sequence = socket.create_connection((gateway.host, OPCUA), PATIENCE), 0, 0
        self.socket.sendall(b"HELF" + struct.pack("<6Ii", 32, 0, 65536, 65536, 0, 0, -1))
        self.receive()
        policy = b"http://opcfoundation.org/UA/SecurityPolicy#None"
        opening = struct_to_binary(request("OpenSecureChannel", SecurityMode=ua.MessageSecurityMode.None_))
        self.send(opening, b"OPNF", struct.pack("<I", len(policy)) + policy + b"\xff" * 8)
        self.channel = struct.unpack_from("<I", self.receive(), 8)[0]

    def send(self, body, kind=b"MSGF", security=b"\1\0\0\0"):
        self.sequence += 1
        # The parts of one message share its number.
        numbers = struct.pack("<II", self.sequence, 1 if kind == b"MSGC" else self.sequence)
        rest = struct.pack("<I", self.channel) + security + numbers + body
        self.socket.sendall(kind + struct.pack("<I", 8 + len(rest)) + rest)

    def receive(self):
        head = self.socket.recv(8, socket.MSG_WAITALL)
        return head + self.socket.recv(struct.unpack_from("<I", head, 4)[0] - 8, socket.MSG_WAITALL)

    def error(self):
        chunk = self.receive()
        assert chunk[:4] == b"ERRF" and self.socket.recv(1) == b""
        return ua.StatusCode(struct.unpack_from("<I", chunk, 8)[0]).name

    def encode(self, service, token=None, **fields):
        made = request(service, **fields)
        made.RequestHeader.AuthenticationToken = token or ua.NodeId()
        return struct_to_binary(made)

    def ask(self, service, token=None, **fields):
        """The response, or the name of its fault."""
        self.send(self.encode(service, token, **fields))
        body = self.receive()[24:]
        is_fault = nodeid_from_binary(Buffer(body)).Identifier == ua.ObjectIds.ServiceFault_Encoding_DefaultBinary
        response = struct_from_binary(ua.ServiceFault if is_fault else getattr(ua, service + "Response"), Buffer(body))
        return response.ResponseHeader.ServiceResult.name if is_fault else getattr(response, "Parameters", response)

    def session(self, activates=True, timeout=60_000):
        token = self.ask("CreateSession", RequestedSessionTimeout=timeout).AuthenticationToken
        assert not activates or self.ask("ActivateSession", token).ServerNonce
        return token

    def reads(self, token):
        response = self.ask("Read", token, NodesToRead=[value_of("x")])
        return response if isinstance(response, str) else response.Results[0].Value.Value


def test_a_session_works_only_once_activated_and_on_its_own_channel(run):
    gateway = run(CONFIG)
    first, second = Plain(gateway), Plain(gateway)
    assert first.reads(ua.NodeId(b"guess")) == "BadSessionIdInvalid"
    early = first.session(activates=False)
    assert second.ask("ActivateSession", early) == "BadSecureChannelIdInvalid"
    assert [first.reads(early), first.ask("ActivateSession", early)] == [
        "BadSessionNotActivated",
        "BadSessionIdInvalid",
    ]
    token = first.session()
    assert [second.reads(token), second.ask("CloseSession", token)] == ["BadSecureChannelIdInvalid"] * 2
    assert second.ask("ActivateSession", token).ServerNonce
    assert [first.reads(token), second.reads(token)] == ["BadSecureChannelIdInvalid", 1]


def test_a_session_lasts_as_long_as_it_asks_up_to_an_hour(run):
    client = Plain(run(CONFIG))
    revised = [client.ask("CreateSession", RequestedSessionTimeout=ms).RevisedSessionTimeout for ms in (5e3, 3e6, 1e9)]
    assert revised == [5e3, 3e6, 3.6e6]


def test_one_address_cannot_use_up_the_sessions(run):
    gateway = run(CONFIG)
    greedy = Plain(gateway)
    tokens = [greedy.session() for _ in range(500)]
    assert greedy.ask("CreateSession") == "BadTooManySessions"
    with contextlib.closing(socket.socket()) as other, pytest.MonkeyPatch.context() as patch:
        other.bind((gateway.host, 0))
        other.connect((gateway.host, OPCUA))
        patch.setattr(socket, "create_connection", lambda *_: other)
        neighbour = Plain(gateway)
        assert (neighbour.reads(neighbour.session()), greedy.reads(tokens[0])) == (1, 1)


def test_a_stranger_is_cut_off_for_a_long_message_a_wrong_token_or_a_replay(run):
    gateway = run(CONFIG)
    long, forged, replayed, lost = (Plain(gateway) for _ in range(4))
    for _ in range(2):
        long.send(bytes(40_000), b"MSGC")
    forged.send(forged.encode("GetEndpoints"), security=b"\2\0\0\0")
    replayed.sequence, lost.channel = 0, lost.channel + 1
    for client in (replayed, lost):
        client.send(client.encode("GetEndpoints"))
    assert [client.error() for client in (long, forged, replayed, lost)] == [
        "BadRequestTooLarge",
        "BadSecureChannelTokenUnknown",
        "BadSequenceNumberInvalid",
        "BadTcpSecureChannelUnknown",
    ]


def examples(subscription):
    now, x, server = datetime.now(UTC), ua.NodeId("x", 2), ua.NodeId(ua.ObjectIds.Server)
    filtered = item("x", queue=5)
    filtered.RequestedParameters.Filter = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, 2, 1.0)
    own, history = {"SubscriptionId": subscription}, {"NodesToRead": [ua.HistoryReadValueId(x)]}
    step = ua.RelativePathElement(ua.NodeId(33), False, True, ua.QualifiedName("x", 2))
    matrix = ua.DataValue(ua.Variant([[1, 2, 3], [4, 5, 6]], ua.VariantType.Int16), SourceTimestamp=now)
    processed = ua.ReadProcessedDetails(now - HOUR, now + HOUR, 6e5, [ua.NodeId(2341)], ua.AggregateConfiguration(True))
    return [
        ("Read", {"NodesToRead": [value_of("grid", "0:1,2"), value_of("words", "1,0:1")]}),
        ("Write", {"NodesToWrite": [ua.WriteValue(ua.NodeId("grid", 2), 13, None, matrix)]}),
        (
            "Browse",
            {"RequestedMaxReferencesPerNode": 2, "NodesToBrowse": [ua.BrowseDescription(server, ResultMask=63)]},
        ),
        ("BrowseNext", {"ContinuationPoints": [bytes(8)]}),
        ("TranslateBrowsePathsToNodeIds", {"BrowsePaths": [ua.BrowsePath(ua.NodeId(85), ua.RelativePath([step]))]}),
        ("HistoryRead", {"HistoryReadDetails": ua.ReadRawModifiedDetails(False, now - HOUR, now, 1, True), **history}),
        ("HistoryRead", {"HistoryReadDetails": processed, **history}),
        ("Call", {"MethodsToCall": [ua.CallMethodRequest(server, ua.NodeId(11492), [ua.Variant(subscription)])]}),
        (
            "CreateMonitoredItems",
            {"TimestampsToReturn": BOTH, "ItemsToCreate": [filtered, item("grid", part="1,1")], **own},
        ),
        (
            "ModifyMonitoredItems",
            {"ItemsToModify": [ua.MonitoredItemModifyRequest(1, filtered.RequestedParameters)], **own},
        ),
        ("SetMonitoringMode", {"MonitoringMode": ua.MonitoringMode.Sampling, "MonitoredItemIds": [1, 2], **own}),
        ("SetTriggering", {"TriggeringItemId": 1, "LinksToAdd": [2, 3], "LinksToRemove": [3], **own}),
        ("DeleteMonitoredItems", {"MonitoredItemIds": [4, 5], **own}),
        ("ModifySubscription", {"RequestedPublishingInterval": 10, "RequestedLifetimeCount": 100_000, **own}),
        ("Publish", {"SubscriptionAcknowledgements": [ua.SubscriptionAcknowledgement(subscription, 1)]}),
        ("Republish", {"RetransmitSequenceNumber": 1, **own}),
        ("TransferSubscriptions", {"SubscriptionIds": [subscription]}),
        ("CreateSubscription", {"RequestedPublishingInterval": 10}),
        ("CreateSession", {"SessionName": "fuzz", "ClientNonce": bytes(32)}),
        ("ActivateSession", {"UserIdentityToken": ua.UserNameIdentityToken("userpass_rsa_oaep", "a", bytes(256), "x")}),
        ("GetEndpoints", {"ProfileUris": ["a"]}),
    ]


@pytest.mark.parametrize("seed", range(3))
def test_mutated_requests_are_answered_and_nothing_panics(run, seed):
    gateway, dice = run(CONFIG), random.Random(seed)
    client = Plain(gateway)
    token = client.session()
    subscription = client.ask("CreateSubscription", token, RequestedLifetimeCount=100_000).SubscriptionId
    bodies = [client.encode(service, token, **fields) for service, fields in examples(subscription)]
    header = len(client.encode("CloseSession", token)) - 1
    awkward = [b"\xff" * 4, b"\xff\xff\xff\x7f", bytes(4), b"\xff" * 7 + b"\x7f", bytes(7) + b"\x80", b"\1", b"\x80"]
    for _ in range(3000):
        body = bytearray(dice.choice(bodies))
        for _ in range(dice.randint(0, 3)):
            at, part = dice.randrange(header - 12, len(body)), dice.choice([*awkward, dice.randbytes(1), b""])
            body[at : at + (len(part) or 1)] = part
        client.send(bytes(body))
        # A Publish request may wait, so something follows it that does not.
        client.send(client.encode("FindServers"))
        while struct.unpack_from("<I", client.receive(), 20)[0] != client.sequence:
            pass
    assert gateway.metric("gateway_panics_total") == 0
    fresh = Plain(gateway)
    assert fresh.reads(fresh.session()) == 1
