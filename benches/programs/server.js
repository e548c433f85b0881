// A made-up JSON service and a download. Usage: node server.js PORT [CERTIFICATE KEY]
'use strict';
const fs = require('node:fs');
const http2 = require('node:http2');
const orders = require('./orders');

const [port, certificate, key] = process.argv.slice(2);

function answer(stream, request) {
  const { status, headers, body } = orders.response(request[':method'], request[':path'], request);
  stream.respond({ ':status': status, ...headers });
  stream.end(body);
}

const server = certificate
  ? http2.createSecureServer({ cert: fs.readFileSync(certificate), key: fs.readFileSync(key), minVersion: 'TLSv1.3' })
  : http2.createServer();
server.on('stream', (stream, request) => stream.resume().on('end', () => answer(stream, request)));
server.listen(port);
