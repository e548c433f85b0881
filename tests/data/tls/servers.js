// An HTTP/2 server that negotiates no ALPN, and a TLS front for the HTTP proxy.
// Usage: node servers.js CERTIFICATE KEY SERVER_PORT FRONT_PORT PROXY_PORT
'use strict';
const fs = require('node:fs');
const http2 = require('node:http2');
const net = require('node:net');
const tls = require('node:tls');

const [certificate, key, serverPort, frontPort, proxyPort] = process.argv.slice(2);
const identity = { cert: fs.readFileSync(certificate), key: fs.readFileSync(key) };

function terminateTls(port, innerPort) {
  tls.createServer(identity, (outer) => {
    const inner = net.connect(innerPort, outer.localAddress);
    outer.on('error', () => inner.destroy()).pipe(inner).pipe(outer);
  }).listen(port);
}

const server = http2.createServer((request, response) => {
  response.setHeader('x-echo', request.url);
  response.end(`hello from ${request.url}`);
});
server.listen(0, () => {
  terminateTls(serverPort, server.address().port);
  terminateTls(frontPort, proxyPort);
});
