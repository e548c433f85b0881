// Records Chromium loading a page, exports that as HAR, and has Playwright replay it with the server gone.
//
// Usage: node replay.js PATH_TO_H2SCOPE
// Needs root for tcpdump, openssl, chromium on PATH, and npm's playwright-core in NODE_PATH.
'use strict';

const assert = require('node:assert/strict');
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const http2 = require('node:http2');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const zlib = require('node:zlib');
const { chromium } = require('playwright-core');

const PAGE = '<!doctype html><link rel="icon" href="data:,"><script type="module" src="/app.js"></script>';
// The two uploads differ only in their bytes, so the replay has to tell them apart by those.
const SCRIPT = `
  const upload = async bytes => {
    const response = await fetch('/reverse', { method: 'POST', body: new Uint8Array(bytes) });
    return [response.status, ...new Uint8Array(await response.arrayBuffer())];
  };
  window.results = [await upload([0, 255, 128]), await upload([254, 1, 0])];`;
const RESULTS = [[201, 128, 255, 0], [201, 0, 1, 254]];
const OFFLINE = [
  '--disable-gpu', '--disable-quic', '--no-first-run', '--disable-background-networking',
  '--disable-component-update', '--disable-sync', '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

async function respond(request, response) {
  if (request.url === '/') {
    response.writeHead(302, { location: '/page' }).end();
  } else if (request.url === '/page') {
    response.writeHead(200, { 'content-type': 'text/html', 'set-cookie': ['a=1', 'b=2'] }).end(PAGE);
  } else if (request.url === '/app.js') {
    const headers = { 'content-type': 'text/javascript', 'content-encoding': 'gzip' };
    response.writeHead(200, headers).end(zlib.gzipSync(SCRIPT));
  } else {
    const body = Buffer.concat(await request.toArray());
    response.writeHead(201, { 'content-type': 'application/octet-stream' }).end(body.reverse());
  }
}

async function visit(browser, url, har) {
  const context = await browser.newContext({ ignoreHTTPSErrors: true });
  if (har) await context.routeFromHAR(har, { notFound: 'abort' });
  const page = await context.newPage();
  await page.goto(url);
  const results = await (await page.waitForFunction('window.results')).jsonValue();
  await context.close();
  return results;
}

// Leaves the visit in page.har, and returns its URL.
async function record(browser, binary) {
  const certificate = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test';
  execFileSync('openssl', `${certificate} -keyout key.pem -out cert.pem`.split(' '), { stdio: 'ignore' });
  const identity = { key: fs.readFileSync('key.pem'), cert: fs.readFileSync('cert.pem') };
  const server = http2.createSecureServer(identity, respond);
  server.on('keylog', line => fs.appendFileSync('keys.log', line));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const url = `https://127.0.0.1:${port}/`;
  const tcpdump = spawn('tcpdump', ['-i', 'lo', '-U', '-w', '-', `tcp port ${port}`], {
    stdio: ['ignore', fs.openSync('page.pcap', 'w'), 'pipe'],
  });
  try {
    await once(tcpdump.stderr, 'data');
    assert.deepEqual(await visit(browser, url), RESULTS);
    // The kernel hands packets to tcpdump in batches.
    for (let tries = 0; tries < 100; tries++) {
      const options = 'export page.pcap --keylog keys.log --bodies -o page.har'.split(' ');
      await sleep(200);
      execFileSync(binary, options, { stdio: 'pipe' });
      const { entries } = JSON.parse(fs.readFileSync('page.har', 'utf8')).log;
      if (entries.filter(entry => entry._outcome === 'complete').length === 5) return url;
    }
    throw new Error('the capture never held the whole visit');
  } finally {
    tcpdump.kill();
    server.close();
  }
}

async function main(binary) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'replay-'));
  process.chdir(folder);
  const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
  const browser = await chromium.launch({ executablePath, args: OFFLINE });
  try {
    const url = await record(browser, binary);
    assert.deepEqual(await visit(browser, url, 'page.har'), RESULTS);
    console.log('replay: Chromium ran the page from the HAR alone');
  } finally {
    await browser.close();
    fs.rmSync(folder, { recursive: true });
  }
}

main(path.resolve(process.argv[2]));
