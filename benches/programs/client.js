// Usage: node client.js URL PATH CONNECTIONS REQUESTS [CERTIFICATE]
// All connections are open at once, and each makes REQUESTS requests, one after another.
'use strict';
const fs = require('node:fs');
const http2 = require('node:http2');
const orders = require('./orders');

const [url, prefix, connections, requests, certificate] = process.argv.slice(2);

function request(session, token, number) {
  const { method, path, headers, body } = orders.request(prefix, token, number);
  const stream = session.request({ ':method': method, ':authority': 'api.example', ':path': path, ...headers });
  if (body) stream.end(body);
  return new Promise((resolve) => stream.resume().on('close', resolve));
}

async function connection() {
  const session = http2.connect(url, certificate && { ca: fs.readFileSync(certificate), servername: 'api.example' });
  const token = orders.newToken();
  for (let n = 0; n < Number(requests); n++) await request(session, token, n);
  session.close();
}

for (let n = 0; n < Number(connections); n++) connection();
