// Lists the standing alarms with node-opcua, acts on one if asked to, and prints the list.
const ua = require("node-opcua-client");

const [url, action, name] = process.argv.slice(2);

async function list(session) {
  const alarms = await ua.installAlarmMonitoring(session);
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const fields = await ua.extractConditionFields(session, "ExclusiveLevelAlarmType");
  const filter = ua.constructEventFilter(fields, ua.ofType("AlarmConditionType"));
  const item = await subscription.monitor(
    { nodeId: "i=2253", attributeId: ua.AttributeIds.EventNotifier },
    { filter },
    2,
  );
  const events = [];
  await new Promise((resolve) => {
    item.on("changed", (values) => {
      const event = Object.fromEntries(fields.map((field, index) => [field, values[index].value]));
      if (event.ConditionName) events.push(event);
      else if (event.EventType.value === ua.ObjectTypeIds.RefreshEndEventType) resolve();
    });
    ua.callConditionRefresh(session, subscription.subscriptionId);
  });
  while (alarms.length < events.length) await new Promise((resolve) => setTimeout(resolve, 10));
  return events;
}

async function act(session, event) {
  if (action === "ack") return session.acknowledgeCondition(event.ConditionId, event.EventId, "seen by node");
  const found = async (path) =>
    (await session.translateBrowsePath(ua.makeBrowsePath(event.ConditionId, path))).targets[0].targetId;
  const [objectId, methodId] = [await found(".ShelvingState"), await found(".ShelvingState.TimedShelve")];
  return (await session.call({ objectId, methodId, inputArguments: [{ dataType: "Double", value: 60000 }] }))
    .statusCode;
}

async function main() {
  const client = ua.OPCUAClient.create({ endpointMustExist: false, connectionStrategy: { maxRetry: 0 } });
  await client.connect(url);
  const session = await client.createSession({ type: ua.UserTokenType.UserName, userName: "nils", password: "n" });
  const events = await list(session);
  const status =
    action &&
    (
      await act(
        session,
        events.find((event) => event.ConditionName === name),
      )
    ).name;
  const shown = (event) => [
    event["AckedState.Id"],
    event["ShelvingState.CurrentState"].text,
    event.ClientUserId,
    event.Comment.text ?? "",
  ];
  const alarms = Object.fromEntries(events.map((event) => [event.ConditionName, shown(event)]));
  process.stdout.write(`\n${JSON.stringify({ status, alarms })}\n`, () => process.exit());
}

main();
