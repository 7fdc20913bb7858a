import { Client } from "../../../clients/js/redqueen.js";

const [server, broadcaster, count] = process.argv.slice(2);
const onConnect = () => console.log("connected");
let left = Number(count);
for await (const alert of new Client(server).alerts(broadcaster, { onConnect })) {
  console.log(alert.id);
  if (--left === 0) break;
}
