// Loro's reference server, on loopback.

import { SimpleServer } from "loro-websocket/server";

const port = Number(process.argv[2]);
await new SimpleServer({ host: "127.0.0.1", port }).start();
console.log(`listening on 127.0.0.1:${port}`);
