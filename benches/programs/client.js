// Usage: node client.js URL PATH CONNECTIONS REQUESTS [CERTIFICATE]
// All connections are open at once, and each makes REQUESTS requests, one after another.
'use strict';
const crypto = require('node:crypto');
const fs = require('node:fs');
const http2 = require('node:http2');

const [url, path, connections, requests, certificate] = process.argv.slice(2);
const random = (bytes) => crypto.randomBytes(bytes).toString('hex');

function request(session, token, number) {
  const body = number % 5 === 4 ? JSON.stringify({ product: 100 + (number % 900), quantity: 2 }) : undefined;
  const stream = session.request({
    ':method': body ? 'POST' : 'GET',
    ':authority': 'api.example',
    ':path': `${path}/${crypto.randomInt(10_000, 100_000)}`,
    'user-agent': 'OrdersClient/3.1 (Linux; x86_64)',
    accept: 'application/json',
    'accept-encoding': 'gzip, br',
    'accept-language': 'en-GB,en;q=0.8',
    authorization: `Bearer ${token}`,
    'x-request-id': crypto.randomUUID(),
    traceparent: `00-${random(16)}-${random(8)}-01`,
    ...(body && { 'content-type': 'application/json' }),
  });
  if (body) stream.end(body);
  return new Promise((resolve) => stream.resume().on('close', resolve));
}

async function connection() {
  const session = http2.connect(url, certificate && { ca: fs.readFileSync(certificate), servername: 'api.example' });
  const token = random(16);
  for (let n = 0; n < Number(requests); n++) await request(session, token, n);
  session.close();
}

for (let n = 0; n < Number(connections); n++) connection();
