"""Single OPC UA services through asyncua, so that a test decides what is sent and when."""

import time

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary
from harness import PATIENCE

BOTH = ua.TimestampsToReturn.Both


def request(service, **fields):
    made = getattr(ua, service + "Request")()
    for name, value in fields.items():
        setattr(getattr(made, "Parameters", made), name, value)
    return made


async def ask(client, service, **fields):
    data = await client.uaclient._send_request(request(service, **fields), PATIENCE)
    response = struct_from_binary(getattr(ua, service + "Response"), data)
    return getattr(response, "Parameters", response)


def value_of(name, part=None):
    return ua.ReadValueId(ua.NodeId(name, 2), ua.AttributeIds.Value, part)


def item(name, handle=0, sampling=0, queue=1, mode=ua.MonitoringMode.Reporting, part=None):
    parameters = ua.MonitoringParameters(handle, sampling, ua.ExtensionObject(), queue, True)
    return ua.MonitoredItemCreateRequest(value_of(name, part), mode, parameters)


class Subscription:
    """Gathers each item's values, and acknowledges them."""

    @classmethod
    async def create(cls, client, names, interval=10, most=0, lifetime=100_000, **options):
        self = cls()
        timing = {"RequestedLifetimeCount": lifetime, "RequestedMaxKeepAliveCount": 3}
        made = await ask(
            client,
            "CreateSubscription",
            RequestedPublishingInterval=interval,
            MaxNotificationsPerPublish=most,
            PublishingEnabled=True,
            **timing,
        )
        items = [item(name, handle, **options) for handle, name in enumerate(names)]
        self.client, self.id, self.names, self.seen, self.owed = client, made.SubscriptionId, names, {}, []
        results = (await self.ask("CreateMonitoredItems", TimestampsToReturn=BOTH, ItemsToCreate=items)).Results
        self.items = [result.MonitoredItemId for result in results]
        return self

    async def ask(self, service, **fields):
        return await ask(self.client, service, SubscriptionId=self.id, **fields)

    async def publish(self):
        response = await ask(self.client, "Publish", SubscriptionAcknowledgements=self.owed)
        message = response.NotificationMessage
        self.owed = [ua.SubscriptionAcknowledgement(self.id, message.SequenceNumber) for _ in message.NotificationData]
        for change in (change for data in message.NotificationData for change in data.MonitoredItems):
            self.seen.setdefault(self.names[change.ClientHandle], []).append(change.Value)
        return response

    async def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, f"gave up, with {self.seen}"
            await self.publish()

    async def next(self, name):
        """The values that have come for `name`, once there are any."""
        await self.until(lambda: name in self.seen)
        return self.seen.pop(name)

    def values(self, name):
        return [each.Value.Value for each in self.seen.get(name, [])]
