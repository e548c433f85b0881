// The requests and responses of a made-up JSON service and a download, for any version of HTTP.
'use strict';
const crypto = require('node:crypto');

const random = (bytes) => crypto.randomBytes(bytes).toString('hex');
const download = crypto.randomBytes(1_000_000);

function request(prefix, token, number) {
  const body = number % 5 === 4 ? JSON.stringify({ product: 100 + (number % 900), quantity: 2 }) : undefined;
  const headers = {
    'user-agent': 'OrdersClient/3.1 (Linux; x86_64)',
    accept: 'application/json',
    'accept-encoding': 'gzip, br',
    'accept-language': 'en-GB,en;q=0.8',
    authorization: `Bearer ${token}`,
    'x-request-id': crypto.randomUUID(),
    traceparent: `00-${random(16)}-${random(8)}-01`,
    ...(body && { 'content-type': 'application/json' }),
  };
  return { method: body ? 'POST' : 'GET', path: `${prefix}/${crypto.randomInt(10_000, 100_000)}`, headers, body };
}

function order(id) {
  const lines = Array.from({ length: 7 + (id % 11) }, (_, n) => (
    { product: 100 + ((id * 7 + n) % 900), quantity: 1 + (n % 3), cents: 450 + 85 * n, currency: 'EUR' }));
  return JSON.stringify({ id, state: 'shipped', customer: `c-${id % 977}`, lines });
}

function response(method, path, requestHeaders) {
  const isDownload = path.startsWith('/files/');
  const body = isDownload ? download : order(Number(path.match(/\d{2,}/)[0]));
  const headers = {
    server: 'orders/2.4',
    'content-type': isDownload ? 'application/octet-stream' : 'application/json',
    'content-length': body.length,
    'cache-control': 'private, max-age=0',
    vary: 'accept-encoding',
    etag: `"${random(8)}"`,
    'strict-transport-security': 'max-age=31536000',
    'x-request-id': requestHeaders['x-request-id'],
    'x-ratelimit-remaining': crypto.randomInt(5000),
  };
  return { status: method === 'POST' ? 201 : 200, headers, body };
}

module.exports = { newToken: () => random(16), request, response };
