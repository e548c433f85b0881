// One visit to the made-up tea shop. Usage: node shop-client.js URL [CERTIFICATE]
'use strict';
const crypto = require('node:crypto');
const fs = require('node:fs');
const http2 = require('node:http2');
const { setTimeout: sleep } = require('node:timers/promises');

const [url, certificate] = process.argv.slice(2);
const session = http2.connect(url, certificate && { ca: fs.readFileSync(certificate), servername: 'shop.example' });
const cookies = new Map();
const etags = new Map();
const signedIn = {};

function open(method, path, headers = {}) {
  const trace = `00-${crypto.randomBytes(16).toString('hex')}-${crypto.randomBytes(8).toString('hex')}-01`;
  const stream = session.request({
    ':method': method,
    ':authority': 'shop.example',
    ':path': path,
    'user-agent': 'TeaShopApp/3.1 (Linux; x86_64)',
    accept: path.startsWith('/api/') ? 'application/json' : '*/*',
    'accept-encoding': 'gzip, br',
    'accept-language': 'en-GB,en;q=0.8',
    ...(cookies.size > 0 && { cookie: [...cookies.values()] }),
    ...(etags.has(path) && { 'if-none-match': etags.get(path) }),
    ...(path.startsWith('/api/') && { traceparent: trace, ...signedIn }),
    ...headers,
  });
  stream.on('response', (response) => {
    if (response.etag) etags.set(path, response.etag);
    for (const line of response['set-cookie'] ?? []) cookies.set(line.split('=')[0], line.split(';')[0]);
  });
  return stream;
}

const closed = (stream) => new Promise((resolve) => stream.resume().on('close', resolve));
const get = (path, headers) => closed(open('GET', path, headers));

function send(method, path, value, headers = {}) {
  const body = JSON.stringify(value);
  const stream = open(method, path, { 'content-type': 'application/json', 'content-length': body.length, ...headers });
  if (headers.expect) stream.on('continue', () => stream.end(body));
  else stream.end(body);
  return closed(stream);
}

async function browse() {
  await get('/', { accept: 'text/html' });
  await Promise.all(['/img/logo.svg', '/favicon.ico', '/api/products', '/api/account'].map((path) => get(path)));
  await Promise.all([101, 102, 103, 104, 105, 106].map((id) => get(`/img/teas/${id}.svg`)));
  const slow = get('/api/recommendations?for=v-20417');
  for (const id of [101, 103, 104, 108]) {
    await sleep(70);
    await Promise.all([get(`/api/products/${id}`), get(`/api/products/${id}/reviews?page=1`)]);
  }
  await get('/sale');
  await get('/api/search?q=earl');
  await get('/api/products/999');
  await slow;
}

async function buy() {
  await send('POST', '/api/login', { email: 'customer@shop.example', password: 'made-up' });
  signedIn.authorization = 'Bearer made-up-token-7f3a9c';
  await Promise.all([get('/api/account'), get('/api/cart'), get('/assets/shop.css'), get('/img/logo.svg')]);
  for (const [product, quantity] of [[101, 2], [104, 1], [103, 1], [108, 3]]) {
    await sleep(40);
    await send('POST', '/api/cart/items', { product, quantity });
  }
  await closed(open('DELETE', '/api/cart/items/2'));
  await get('/api/cart');
  await send('PUT', '/api/account/address', { street: '1 Example Road', city: 'Exampleton' }, { expect: '100-continue' });
  const once = { 'idempotency-key': crypto.randomUUID() };
  await send('POST', '/api/checkout', { payment: 'invoice' }, once);
  await sleep(1000);
  await send('POST', '/api/checkout', { payment: 'invoice' }, once);
}

async function followOrder() {
  const events = open('GET', '/api/orders/7731/events', { accept: 'text/event-stream' });
  await get('/api/orders/7731');
  await get('/api/orders/export.csv', { accept: 'text/csv' });
  await new Promise((resolve) => session.ping(resolve));
  events.close(http2.constants.NGHTTP2_CANCEL);
  await closed(events);
  await Promise.all([101, 108, 111].map((id) => get(`/img/teas/${id}.svg`)));
  await send('POST', '/api/logout', {});
}

session.on('stream', (pushed, request) => {
  pushed.resume().on('push', (response) => etags.set(request[':path'], response.etag));
});
browse().then(buy).then(followOrder).then(() => session.close());
