// Bluesky's own directory, PDS and AppView on loopback, for bluesky-check.py.
// Usage: node bluesky-servers.cjs POSTGRES_URL PLC_PORT PDS_PORT API_PORT. Ends with its input.

const dns = require("node:dns");
const net = require("node:net");

// Left alone, these servers listen on every interface.
const listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (where, ...rest) {
  const options = typeof where === "object" ? where : { port: where };
  const callbacks = rest.filter((argument) => typeof argument === "function");
  return listen.call(this, { ...options, host: "127.0.0.1" }, ...callbacks);
};

// And some of their default addresses are public.
const lookup = dns.lookup;
dns.lookup = (host, ...rest) =>
  ["localhost", "127.0.0.1"].includes(host)
    ? lookup("127.0.0.1", ...rest)
    : process.nextTick(rest.at(-1), new Error(`${host} is not on loopback`));

const { TestBsky, TestPds, TestPlc, mockNetworkUtilities } = require("@atproto/dev-env");

async function start(dbPostgresUrl, ...ports) {
  const [plcPort, pdsPort, apiPort] = ports.map(Number);
  const plc = await TestPlc.create({ port: plcPort });
  const api = await TestBsky.create({
    port: apiPort,
    plcUrl: plc.url,
    pdsPort,
    repoProvider: `ws://localhost:${pdsPort}`,
    dbPostgresUrl,
    dbPostgresSchema: "appview",
    redisHost: "127.0.0.1",
  });
  const pds = await TestPds.create({
    port: pdsPort,
    didPlcUrl: plc.url,
    bskyAppViewUrl: api.url,
    bskyAppViewDid: api.ctx.cfg.serverDid,
    modServiceUrl: api.url,
    rateLimitsEnabled: true,
  });
  mockNetworkUtilities(pds, api);
  console.log("ready");
}

process.stdin.on("end", () => process.exit()).resume();
start(...process.argv.slice(2));
