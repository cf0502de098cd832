"""Does with asyncua or open62541 what test_opcua_clients.py asks for, and prints what it saw."""

import asyncio
import json
import sys

LIBRARY, JOB = sys.argv[1], json.loads(sys.argv[2])


class Values:
    def __init__(self):
        self.seen, self.left, self.done = {name: [] for name in JOB["names"]}, len(JOB["names"]), asyncio.Event()

    def add(self, name, value):
        self.seen[name].append(value)
        self.left -= len(self.seen[name]) == JOB["count"]
        if self.left == 0:
            self.done.set()

    def datachange_notification(self, node, value, _):
        self.add(node.nodeid.Identifier, value)

    async def all(self):
        await self.done.wait()
        return list(self.seen.values())


async def crawl(root, children):
    found, level = {root}, [root]
    while level:
        level = [node for parent in level for node in await children(parent) if node not in found]
        found.update(level)
    return list(found)


async def with_asyncua(mode, policy, user, password):
    from asyncua import Client, ua
    from asyncua.crypto import security_policies

    client = Client(JOB["url"], timeout=60, watchdog_intervall=60)
    client.application_uri = "urn:test"
    if user:
        client.set_user(user)
        client.set_password(password)
    if policy != "None":
        kind = getattr(security_policies, "SecurityPolicy" + policy.replace("_", ""))
        await client.set_security(kind, JOB["certificate"], JOB["key"], mode=ua.MessageSecurityMode(mode))

    async def children(node):
        return [child.nodeid.to_string() for child in await client.get_node(node).get_children()]

    async with client:
        if "names" not in JOB:
            return await client.get_node("ns=2;s=x").read_value()
        nodes, values = await crawl("i=84", children), Values()
        subscription = await client.create_subscription(100, values)
        watched = [client.get_node(f"ns=2;s={name}") for name in JOB["names"]]
        await subscription.subscribe_data_change(watched, queuesize=100, sampling_interval=0)
        return {"nodes": nodes, "values": await values.all()}


async def with_open62541(mode, policy, user, password):
    import o6

    keys = {"certificate": JOB["certificate"], "privateKey": JOB["key"], "trustList": [JOB["server"]]}
    security = {
        "securityMode": mode,
        "securityPolicy": f"http://opcfoundation.org/UA/SecurityPolicy#{policy}",
        "applicationUri": "urn:test",
    }
    client = o6.Client(JOB["url"], username=user, password=password, **keys, **security)

    async def children(node):
        return [str(child.nodeId) for child in await client.browse(node)]

    await client.connect()
    if "names" not in JOB:
        result = int(await client.read("ns=2;s=x"))
    else:
        nodes, values = await crawl("i=84", children), Values()
        # With its defaults, which take ten values a message.
        for name in JOB["names"]:
            await client.monitor(
                f"ns=2;s={name}", lambda value, name=name: values.add(name, int(value)), 0, queueSize=100
            )
        result = {"nodes": nodes, "values": await values.all()}
    await client.disconnect()
    return result


async def main():
    visit = {"asyncua": with_asyncua, "open62541": with_open62541}[LIBRARY]
    print("\n" + json.dumps([await visit(**way) for way in JOB["ways"]]))


asyncio.run(main())
