// @ts-check
// Serves one bucket of Cloudflare's R2 emulator through its S3 API, on loopback.
//
// Usage: r2.cjs PORT BUCKET ACCESS_KEY SECRET_KEY
"use strict";

const { Miniflare } = require("miniflare");

/** @type {string[]} */
const [port, bucket, accessKeyId, secretAccessKey] = process.argv.slice(2);

/** @type {import("miniflare").MiniflareOptions} */
const options = {
  host: "127.0.0.1",
  port: Number(port),
  // Otherwise it fetches sample request data from Cloudflare.
  cf: false,
  modules: true,
  script: "export default { fetch: () => new Response(null, { status: 404 }) };",
  r2Buckets: { BUCKET: { id: bucket, s3Credentials: { accessKeyId, secretAccessKey } } },
};

new Miniflare(options).ready.catch((/** @type {unknown} */ error) => {
  console.error(error);
  process.exit(1);
});
