"""What Sparkplug 3.0 demands of an edge node. Each rule has the id of a requirement, without its `tck-id-`."""

from pysparkplug._protobuf import Payload

FIELDS = {
    **dict.fromkeys([1, 2, 3, 5, 6, 7], "int_value"),
    **dict.fromkeys([4, 8, 13], "long_value"),
    9: "float_value",
    10: "double_value",
    11: "boolean_value",
    12: "string_value",
    **dict.fromkeys(range(22, 35), "bytes_value"),
}
REBIRTH = "Node Control/Rebirth"


def rule(name, holds):
    assert holds, name


def check(connections):
    """Takes the packets of each connection in turn, and returns how many messages there were."""
    sessions = {number: Session(packets) for number, packets in enumerate(connections) if packets}
    for number, session in sessions.items():
        rule("topics-nbirth-bdseq-increment", session.number == number % 256)
    return sum(session.messages for session in sessions.values())


def session_number(payload):
    found = [metric for metric in payload.metrics if metric.name == "bdSeq"]
    rule("topics-nbirth-bdseq-included", len(found) == 1)
    rule("message-flow-edge-node-birth-publish-nbirth-payload-bdSeq", found[0].datatype == 4)
    return found[0].long_value


class Session:
    def __init__(self, packets):
        connect, *rest = packets
        rule("principles-persistence-clean-session-311", connect.kind == "CONNECT" and connect.is_clean)
        _, self.group, kind, self.node = connect.topic.split("/")
        rule("message-flow-edge-node-birth-publish-will-message-topic", kind == "NDEATH")
        self.number = self.death(connect)
        self.subscriptions, self.seq, self.is_dead, self.messages = {}, None, False, 0
        for packet in rest:
            if packet.kind == "SUBSCRIBE":
                self.subscriptions[packet.topic] = packet.qos
            elif packet.kind == "DISCONNECT":
                rule("operational-behavior-edge-node-intentional-disconnect-ndeath", self.is_dead)
            elif packet.kind == "PUBLISH":
                self.publish(packet)
                self.messages += 1

    @staticmethod
    def death(packet):
        payload = Payload.FromString(packet.payload)
        rule("payloads-ndeath-will-message-qos", packet.qos == 1)
        rule("payloads-ndeath-will-message-retain", not packet.retain)
        rule("topics-ndeath-seq", not payload.HasField("seq"))
        rule("topics-ndeath-payload", len(payload.metrics) == 1)
        return session_number(payload)

    def publish(self, packet):
        namespace, group, kind, node, *rest = packet.topic.split("/")
        rule("topic-structure", (namespace, group, node) == ("spBv1.0", self.group, self.node))
        rule("topic-structure-namespace-device-id-associated-message-types", len(rest) == (kind[0] == "D"))
        rule("operational-behavior-edge-node-intentional-disconnect-packet", not self.is_dead)
        if kind == "NDEATH":
            rule("payloads-ndeath-bdseq", self.death(packet) == self.number)
            self.is_dead = True
            return
        payload, device = Payload.FromString(packet.payload), rest[0] if rest else None
        rule(f"topics-{kind.lower()}-mqtt", packet.qos == 0 and not packet.retain)
        rule(f"topics-{kind.lower()}-timestamp", payload.HasField("timestamp"))
        if kind == "NBIRTH":
            self.node_birth(payload)
        rule("principles-birth-certificates-order", self.seq is not None)
        rule(f"topics-{kind.lower()}-seq-num", payload.HasField("seq") and payload.seq == self.seq)
        self.seq = (self.seq + 1) % 256
        if kind.endswith("BIRTH"):
            self.birth(device, payload)
        rule("payloads-ddata-order", device in self.born)
        if kind == "DDEATH":
            del self.born[device]
        for metric in payload.metrics:
            if kind.endswith("DATA"):
                rule("payloads-alias-data-cmd-requirement", metric.HasField("alias") and not metric.HasField("name"))
                rule("topics-nbirth-metric-reqs", metric.alias in self.born[device])
            self.metric(metric, self.born[device].get(metric.alias, metric.datatype))
        times = [metric.timestamp for metric in payload.metrics if not metric.is_historical]
        rule("operational-behavior-data-publish-nbirth-order", times == sorted(times))

    def node_birth(self, payload):
        own = f"spBv1.0/{self.group}/%sCMD/{self.node}"
        rule("message-flow-edge-node-ncmd-subscribe", self.subscriptions.get(own % "N") == 1)
        rule("message-flow-device-dcmd-subscribe", self.subscriptions.get(own % "D" + "/+") == 1)
        rule("topics-nbirth-bdseq-matching", session_number(payload) == self.number)
        found = [metric for metric in payload.metrics if metric.name == REBIRTH]
        rule("topics-nbirth-rebirth-metric", [(each.datatype, each.boolean_value) for each in found] == [(11, False)])
        rule("operational-behavior-data-commands-rebirth-name-aliases", not found[0].HasField("alias"))
        self.seq, self.born, self.names = 0, {}, {}

    def birth(self, device, payload):
        self.born[device], names = {}, [metric.name.lower() for metric in payload.metrics]
        rule("case-sensitivity-metric-names", len(set(names)) == len(names))
        for metric in payload.metrics:
            rule("topics-nbirth-metrics", metric.name and not metric.is_historical)
            rule("payloads-metric-datatype-req", metric.datatype in FIELDS)
            if metric.name not in ("bdSeq", REBIRTH):
                rule("payloads-alias-birth-requirement", metric.HasField("alias"))
                owner = self.names.setdefault(metric.alias, (device, metric.name))
                rule("payloads-alias-uniqueness", owner == (device, metric.name))
                self.born[device][metric.alias] = metric.datatype

    @staticmethod
    def metric(metric, datatype):
        rule("payloads-name-birth-data-requirement", metric.HasField("timestamp"))
        rule("payloads-metric-datatype-value", metric.datatype in (0, datatype))
        wanted = None if metric.is_null else FIELDS[datatype]
        rule("operational-behavior-data-publish-nbirth-values", metric.WhichOneof("value") == wanted)
        rule("payloads-propertyset-keys-array-size", len(metric.properties.keys) == len(metric.properties.values))
        for key, value in zip(metric.properties.keys, metric.properties.values, strict=True):
            rule("payloads-metric-propertyvalue-type-req", value.type in FIELDS)
            if key == "Quality":
                rule("payloads-propertyset-quality-value-type", value.type == 3)
                rule("payloads-propertyset-quality-value-value", value.int_value in (0, 192, 500))
