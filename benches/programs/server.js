// A made-up JSON service and a download. Usage: node server.js PORT [CERTIFICATE KEY]
'use strict';
const crypto = require('node:crypto');
const fs = require('node:fs');
const http2 = require('node:http2');

const [port, certificate, key] = process.argv.slice(2);
const download = crypto.randomBytes(1_000_000);

function order(id) {
  const lines = Array.from({ length: 7 + (id % 11) }, (_, n) => (
    { product: 100 + ((id * 7 + n) % 900), quantity: 1 + (n % 3), cents: 450 + 85 * n, currency: 'EUR' }));
  return JSON.stringify({ id, state: 'shipped', customer: `c-${id % 977}`, lines });
}

function answer(stream, request) {
  const isDownload = request[':path'].startsWith('/files/');
  const body = isDownload ? download : order(Number(request[':path'].match(/\d{2,}/)[0]));
  stream.respond({
    ':status': request[':method'] === 'POST' ? 201 : 200,
    server: 'orders/2.4',
    'content-type': isDownload ? 'application/octet-stream' : 'application/json',
    'content-length': body.length,
    'cache-control': 'private, max-age=0',
    vary: 'accept-encoding',
    etag: `"${crypto.randomBytes(8).toString('hex')}"`,
    'strict-transport-security': 'max-age=31536000',
    'x-request-id': request['x-request-id'],
    'x-ratelimit-remaining': crypto.randomInt(5000),
  });
  stream.end(body);
}

const server = certificate
  ? http2.createSecureServer({ cert: fs.readFileSync(certificate), key: fs.readFileSync(key), minVersion: 'TLSv1.3' })
  : http2.createServer();
server.on('stream', (stream, request) => stream.resume().on('end', () => answer(stream, request)));
server.listen(port);
