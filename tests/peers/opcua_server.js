// A node-opcua server on loopback: encrypted only, one user, and a channel that must be renewed
// every 2.5 s. Its one argument is a JSON job; `opcua_server` in tools.py describes it.
// Each line on standard input is answered with a line "state {...}"; the line "cut" also breaks
// every connection.
const readline = require("node:readline");
const ua = require("node-opcua");

async function main(job) {
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: job.port,
    securityPolicies: [ua.SecurityPolicy.Basic256Sha256],
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
    allowAnonymous: false,
    serverCapabilities: {
      operationLimits: { maxNodesPerRead: job.maxNodes, maxNodesPerWrite: job.maxNodes },
    },
    defaultSecureTokenLifetime: 2500,
    userManager: { isValidUser: (user, word) => user === job.user && word === job.password },
    serverCertificateManager: new ua.OPCUACertificateManager({
      rootFolder: `${job.directory}/server`,
      automaticallyAcceptUnknownCertificate: true,
    }),
    userCertificateManager: new ua.OPCUACertificateManager({
      rootFolder: `${job.directory}/users`,
    }),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace(job.namespace);
  const variables = Object.entries(job.nodes).map(([nodeId, node]) => {
    const { type, value, status, access = "CurrentRead | CurrentWrite", ignoresWrites } = node;
    const isArray = Array.isArray(value);
    const variable = namespace.addVariable({
      organizedBy: space.rootFolder.objects,
      browseName: nodeId,
      nodeId,
      dataType: type,
      valueRank: isArray ? 1 : -1,
      userAccessLevel: access,
    });
    const arrayType = isArray ? ua.VariantArrayType.Array : ua.VariantArrayType.Scalar;
    const longAgo = new Date("2001-01-01");
    const code = ua.StatusCodes[status ?? "Good"];
    variable.setValueFromSource({ dataType: type, arrayType, value }, code, longAgo);
    if (ignoresWrites) variable.writeValue = (...given) => given.at(-1)(null, ua.StatusCodes.Good);
    return [nodeId, variable];
  });

  const seen = { renewals: 0, stampedWrites: 0 };
  server.on("request", (request) => {
    for (const { value } of request.nodesToWrite ?? []) {
      seen.stampedWrites += Boolean(value.sourceTimestamp || value.serverTimestamp);
    }
  });
  const channels = [];
  server.on("newChannel", (channel) => {
    channels.push(channel);
    const tokens = new Set();
    channel.on("message", ({ securityHeader }) => {
      seen.renewals = Math.max(seen.renewals, tokens.add(securityHeader.tokenId).size - 1);
    });
  });
  await server.start();

  for await (const line of readline.createInterface({ input: process.stdin })) {
    if (line === "cut") channels.splice(0).forEach((channel) => channel.abruptlyInterrupt());
    const values = variables.map(([id, variable]) => {
      const { value } = variable.readValue().value;
      return [id, ArrayBuffer.isView(value) ? Array.from(value) : value];
    });
    const state = {
      ...seen,
      sessions: server.currentSessionCount,
      sessionsEver: server.engine.cumulatedSessionCount,
      values: Object.fromEntries(values),
    };
    console.log(`\nstate ${JSON.stringify(state)}`);
  }
  process.exit(0);
}

main(JSON.parse(process.argv[2]));
