// server.js over HTTP/1.1. Usage: node http1-server.js PORT
'use strict';
const http = require('node:http');
const orders = require('./orders');

function answer(request, response) {
  const { status, headers, body } = orders.response(request.method, request.url, request.headers);
  response.writeHead(status, headers).end(body);
}

const server = http.createServer((request, response) => request.resume().on('end', () => answer(request, response)));
server.listen(process.argv[2]);
