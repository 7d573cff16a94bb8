// A session whose token expires: npm install, then node session.js [port].

import process from "node:process";
import { setTimeout } from "node:timers/promises";
import { createClient } from "redis";

/** @type {number} */
const port = Number(process.argv[2] ?? 6379);
const client = await createClient({ socket: { host: "127.0.0.1", port } }).connect();

/** @type {(label: string, value: unknown) => void} */
const show = (label, value) => void process.stdout.write(`${label}: ${JSON.stringify(value)}\n`);

await client.hSet("session:1", { user: "alice", token: "xyz" });
await client.hExpire("session:1", "token", 2);
show("TTLs", await client.hTTL("session:1", ["user", "token", "nope"]));
show("Now", await client.hGetAll("session:1"));
await setTimeout(2100);
show("Later", await client.hGetAll("session:1"));
await client.close();
