// A made-up tea shop. Usage: node shop-server.js PORT [CERTIFICATE KEY]
'use strict';
const crypto = require('node:crypto');
const fs = require('node:fs');
const http2 = require('node:http2');
const zlib = require('node:zlib');
const { setTimeout: sleep } = require('node:timers/promises');

const TEAS = ['Sencha', 'Assam', 'Earl Grey', 'Oolong', 'Rooibos', 'Genmaicha', 'Darjeeling',
  'Jasmine Pearl', 'Pu-erh', 'Peppermint', 'Lapsang', 'Hojicha'];
const products = TEAS.map((name, n) => (
  { id: 101 + n, name, price: { cents: 450 + 85 * n, currency: 'EUR' }, in_stock: n % 5 !== 3 }));
const assets = {
  '/assets/shop.css': ['text/css', 'body { font: 16px/1.5 serif; color: #243; }\n'.repeat(6)],
  '/assets/shop.js': ['text/javascript', 'export const cart = () => fetch("/api/cart");\n'.repeat(9)],
};
const PAGE = '<!doctype html>\n<title>The Tea Shop</title>\n<link rel="stylesheet" href="/assets/shop.css">\n'
  + '<script type="module" src="/assets/shop.js"></script>\n'
  + products.map((tea) => `<a href="/products/${tea.id}">${tea.name}</a>\n`).join('');
const cart = [];
let paymentAttempts = 0;

const etag = (body) => `"${crypto.createHash('sha256').update(body).digest('hex').slice(0, 16)}"`;

function start(stream, status, headers, options) {
  const common = { server: 'teashop/2.4', 'x-request-id': crypto.randomUUID() };
  stream.respond({ ':status': status, ...common, ...headers }, options);
}

function send(stream, status, type, body, headers = {}) {
  start(stream, status, { 'content-type': type, 'content-length': Buffer.byteLength(body), ...headers });
  stream.end(body);
}

function json(stream, status, value, headers = {}) {
  send(stream, status, 'application/json', JSON.stringify(value), { 'cache-control': 'no-store', ...headers });
}

function cacheable(stream, request, type, body) {
  const headers = { etag: etag(body), 'cache-control': 'public, max-age=86400' };
  if (request['if-none-match'] === headers.etag) start(stream, 304, headers, { endStream: true });
  else send(stream, 200, type, body, headers);
}

async function readBody(stream) {
  let body = '';
  stream.on('data', (chunk) => { body += chunk; });
  await new Promise((resolve) => stream.once('end', resolve));
  return JSON.parse(body);
}

// Method and path, the time that the answer takes in milliseconds, and the answer.
const routes = [
  [/^GET \/$/, 0, async (stream) => {
    stream.additionalHeaders({ ':status': 103, link: '</img/logo.svg>; rel=preload; as=image' });
    for (const [path, [type, body]] of Object.entries(assets)) {
      stream.pushStream({ ':path': path }, (_error, pushed) => cacheable(pushed, {}, type, body));
    }
    await sleep(38);
    send(stream, 200, 'text/html; charset=utf-8', zlib.gzipSync(PAGE), {
      'content-encoding': 'gzip',
      vary: 'accept-encoding',
      'content-security-policy': "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
      'set-cookie': ['visitor=v-20417; Path=/; Max-Age=31536000', 'currency=EUR; Path=/'],
    });
  }],
  [/^GET \/assets\/shop\.(css|js)$/, 1, (stream, request) => cacheable(stream, request, ...assets[request[':path']])],
  [/^GET \/img\/(.+)\.svg$/, 4, (stream, request, name) => cacheable(stream, request, 'image/svg+xml',
    `<svg xmlns="http://www.w3.org/2000/svg"><title>${name}</title><circle r="40"/></svg>`)],
  [/^GET \/api\/products$/, 24, (stream) => send(stream, 200, 'application/json',
    zlib.gzipSync(JSON.stringify({ products })), { 'content-encoding': 'gzip', vary: 'accept-encoding' })],
  [/^GET \/api\/products\/(1(?:0[1-9]|1[0-2]))$/, 12, (stream, _request, id) => json(stream, 200, products[id - 101])],
  [/^GET \/api\/products\/(\d+)\/reviews/, 55, (stream, _request, id) => json(stream, 200,
    { product: Number(id), reviews: [{ stars: 5, text: 'Smooth and bright.' }, { stars: 3, text: 'A bit smoky.' }] })],
  [/^GET \/api\/search\?q=(\w+)$/, 90, (stream, _request, word) => json(stream, 200,
    { hits: products.filter((tea) => tea.name.toLowerCase().includes(word)) })],
  [/^GET \/api\/recommendations/, 640, (stream) => json(stream, 500, { error: 'the recommender timed out' })],
  [/^GET \/api\/account$/, 6, (stream, request) => (request.authorization
    ? json(stream, 200, { customer: 'c-1042', email: 'customer@shop.example', points: 120 })
    : json(stream, 401, { error: 'sign in first' }, { 'www-authenticate': 'Bearer realm="shop"' }))],
  [/^POST \/api\/login$/, 140, (stream) => json(stream, 200, { token: 'made-up-token-7f3a9c' },
    { 'set-cookie': 'session=made-up-session-51d0e2; Path=/; HttpOnly; SameSite=Lax' })],
  [/^POST \/api\/logout$/, 5, (stream) => start(stream, 204, { 'set-cookie': 'session=; Path=/; Max-Age=0' }, { endStream: true })],
  [/^GET \/api\/cart$/, 8, (stream) => json(stream, 200, { items: cart })],
  [/^POST \/api\/cart\/items$/, 20, async (stream) => {
    const item = await readBody(stream);
    if (!products[item.product - 101].in_stock) return json(stream, 409, { error: 'out of stock' });
    cart.push(item);
    return json(stream, 201, { items: cart }, { location: `/api/cart/items/${cart.length}` });
  }],
  [/^DELETE \/api\/cart\/items\/(\d+)$/, 14, (stream, _request, number) => {
    cart.splice(number - 1, 1);
    start(stream, 204, {}, { endStream: true });
  }],
  [/^PUT \/api\/account\/address$/, 3, async (stream) => {
    stream.additionalHeaders({ ':status': 100 });
    json(stream, 200, await readBody(stream));
  }],
  [/^POST \/api\/checkout$/, 310, (stream) => (paymentAttempts++ === 0
    ? json(stream, 503, { error: 'the payment service is busy' }, { 'retry-after': '1' })
    : json(stream, 201, { order: 7731, items: cart }, { location: '/api/orders/7731' }))],
  [/^GET \/api\/orders\/7731$/, 16, (stream) => json(stream, 200, { order: 7731, state: 'paid' })],
  [/^GET \/api\/orders\/export\.csv$/, 30, async (stream) => {
    const headers = { 'content-type': 'text/csv', trailer: 'server-timing, x-row-count' };
    start(stream, 200, headers, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'server-timing': 'db;dur=121', 'x-row-count': 4 }));
    stream.write('order,cents\n');
    for (const order of [7012, 7355, 7590, 7731]) {
      await sleep(30);
      stream.write(`${order},${order % 3000}\n`);
    }
    stream.end();
  }],
  [/^GET \/api\/orders\/7731\/events$/, 10, (stream) => {
    start(stream, 200, { 'content-type': 'text/event-stream', 'cache-control': 'no-store' });
    stream.write('event: state\ndata: packing\n\n');
  }],
  [/^GET \/sale$/, 2, (stream) => start(stream, 302, { location: '/api/search?q=earl' }, { endStream: true })],
  [/^/, 3, (stream) => json(stream, 404, { error: 'not found' })],
];

const [port, certificate, key] = process.argv.slice(2);
const server = certificate
  ? http2.createSecureServer({ cert: fs.readFileSync(certificate), key: fs.readFileSync(key) })
  : http2.createServer();
server.on('stream', async (stream, request) => {
  const line = `${request[':method']} ${request[':path']}`;
  const [pattern, delay, answer] = routes.find(([candidate]) => candidate.test(line));
  await sleep(delay * (0.6 + 0.8 * Math.random()));
  await answer(stream, request, ...line.match(pattern).slice(1));
});
server.listen(port);
