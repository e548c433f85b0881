// client.js over HTTP/1.1. Usage: node http1-client.js URL PATH CONNECTIONS REQUESTS
'use strict';
const http = require('node:http');
const orders = require('./orders');

const [url, prefix, connections, requests] = process.argv.slice(2);

function request(agent, token, number) {
  const { method, path, headers, body } = orders.request(prefix, token, number);
  const options = { agent, method, path, headers: { host: 'api.example', ...headers } };
  return new Promise((resolve) => http.request(url, options, (response) => response.resume().on('end', resolve)).end(body));
}

async function connection() {
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  const token = orders.newToken();
  for (let n = 0; n < Number(requests); n++) await request(agent, token, n);
  agent.destroy();
}

for (let n = 0; n < Number(connections); n++) connection();
