// A node-opcua client. It takes one JSON job on standard input; `opcua_client` in tools.py
// describes it. The last line printed is the JSON result.
const fs = require("node:fs");
const ua = require("node-opcua");

const plain = (data) => ({
  status: data.statusCode.name,
  type: ua.DataType[data.value.dataType],
  value: data.value.value,
  time: data.sourceTimestamp,
});

async function perform(session, namespaces, step) {
  const nodeId = step.node.replace(/^nsu=([^;]+);/, (_, uri) => `ns=${namespaces.indexOf(uri)};`);
  const target = { nodeId, attributeId: ua.AttributeIds[step.attribute ?? "Value"] };
  switch (step.do) {
    case "read":
      return plain(await session.read(target));
    case "write": {
      const value = { value: { dataType: ua.DataType[step.type], value: step.value } };
      return { status: (await session.write({ ...target, value })).name };
    }
    case "browse": {
      const { statusCode, references } = await session.browse(nodeId);
      const children = (references ?? []).map((r) => [r.browseName.name, r.nodeId.toString()]);
      return { status: statusCode.name, children: Object.fromEntries(children) };
    }
    case "subscribe": {
      const subscription = await session.createSubscription2({
        requestedPublishingInterval: 50,
        publishingEnabled: true,
      });
      const sampling = { samplingInterval: 50, queueSize: 100 };
      const item = await subscription.monitor(target, sampling, ua.TimestampsToReturn.Both);
      const changes = [];
      await new Promise((enough) =>
        item.on("changed", (data) => changes.push(plain(data)) >= step.count && enough()),
      );
      await subscription.terminate();
      return { changes };
    }
    default:
      throw new Error(`unknown step ${step.do}`);
  }
}

async function main(job) {
  const secure = job.security !== "None";
  const client = ua.OPCUAClient.create({
    securityPolicy: ua.SecurityPolicy[job.security],
    securityMode: ua.MessageSecurityMode[secure ? "SignAndEncrypt" : "None"],
    endpointMustExist: false,
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager: new ua.OPCUACertificateManager({
      rootFolder: job.directory,
      automaticallyAcceptUnknownCertificate: true,
    }),
  });
  try {
    await client.connect(job.url);
    const login = { type: ua.UserTokenType.UserName, userName: job.user, password: job.password };
    const session = await client.createSession(job.user ? login : undefined);
    const namespaces = await session.readNamespaceArray();
    const results = [];
    for (const step of job.steps) results.push(await perform(session, namespaces, step));
    await session.close();
    return { results };
  } catch (error) {
    return { error: error.message };
  } finally {
    await client.disconnect();
  }
}

main(JSON.parse(fs.readFileSync(0, "utf8"))).then((outcome) =>
  process.stdout.write(`\n${JSON.stringify(outcome)}\n`, () => process.exit(0)),
);
