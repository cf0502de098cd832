// Does with node-opcua what test_opcua_clients.py asks for, and prints what it saw.
const path = require("node:path");
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const job = JSON.parse(process.argv[2]);

async function crawl(session) {
  const found = new Set(["ns=0;i=84"]);
  for (let level = [...found]; level.length > 0; ) {
    const browses = level.map((nodeId) => ({ nodeId, referenceTypeId: "i=33", includeSubtypes: true, resultMask: 63 }));
    level = [];
    for (let at = 0; at < browses.length; at += 1000) {
      const results = await ua.browseAll(session, browses.slice(at, at + 1000));
      level.push(...results.flatMap((result) => result.references).map((each) => each.nodeId.toString()));
    }
    level = level.filter((id) => !found.has(id) && found.add(id));
  }
  return [...found];
}

async function watch(session) {
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 100, publishingEnabled: true });
  const items = job.names.map((name) => ({ nodeId: `ns=2;s=${name}`, attributeId: ua.AttributeIds.Value }));
  const seen = job.names.map(() => []);
  let left = job.names.length;
  await new Promise((resolve) => {
    const group = ua.ClientMonitoredItemGroup.create(subscription, items, { samplingInterval: 0, queueSize: 100 }, 2);
    group.on("changed", (_, value, index) => {
      left -= seen[index].push(value.statusCode.isGood() ? value.value.value : null) === job.count;
      if (left === 0) resolve();
    });
  });
  return seen;
}

async function visit({ mode, policy, user, password }) {
  const rootFolder = path.join(path.dirname(job.certificate), "pki");
  const client = ua.OPCUAClient.create({
    applicationUri: "urn:test",
    securityMode: mode,
    securityPolicy: `http://opcfoundation.org/UA/SecurityPolicy#${policy}`,
    certificateFile: job.certificate,
    privateKeyFile: job.key,
    clientCertificateManager: new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: true }),
    connectionStrategy: { maxRetry: 0 },
    defaultTransactionTimeout: 60000,
  });
  await client.connect(job.url);
  const session = await client.createSession(
    user ? { type: ua.UserTokenType.UserName, userName: user, password } : undefined,
  );
  const result = job.names
    ? { nodes: await crawl(session), values: await watch(session) }
    : await session.read({ nodeId: "ns=2;s=x" });
  await session.close();
  await client.disconnect();
  return result.value?.value ?? result;
}

async function main() {
  const results = [];
  for (const way of job.ways) results.push(await visit(way));
  process.stdout.write(`\n${JSON.stringify(results)}\n`, () => process.exit());
}

main();
