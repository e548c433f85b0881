// Opens the HTML page in Chromium, made from a capture that has markup wherever a peer can put text.
//
// Usage: node page.js PATH_TO_H2SCOPE [FOLDER_FOR_SCREENSHOTS]
// Needs chromium on PATH, and npm's playwright-core in NODE_PATH.
'use strict';

const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { chromium } = require('playwright-core');

const MARKUP = [
  '<script>alert(1)</script>',
  '"\'><img src=x onerror=alert(2)>',
  '</text></svg><iframe srcdoc=x>',
  '</title></style><!-- &lt; {{ 1 }}',
];
const OFFLINE = [
  '--disable-gpu', '--disable-quic', '--no-first-run', '--disable-background-networking',
  '--disable-component-update', '--disable-sync', '--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND',
];
const CAPTURE = '<img src=x>.pcap';

// Writes a capture of HTTP/2, with a connection and a server for each list of requests.
function capture(connections) {
  const literal = text => Buffer.concat([Buffer.of(Buffer.byteLength(text)), Buffer.from(text)]);
  const headers = (stream, fields) => {
    const block = Buffer.concat(fields.flatMap(field => [Buffer.of(0), ...field.map(literal)]));
    const head = Buffer.of(0, block.length >> 8, block.length, 1, 5, 0, 0, stream >> 8, stream);
    return Buffer.concat([head, block]);
  };
  const words = values => Buffer.from(Uint32Array.from(values).buffer);
  const file = [words([0xa1b2c3d4, 0x40002, 0, 0, 65535, 101])];
  let micros = 0;
  connections.forEach((requests, number) => {
    const ends = [{ host: 1, port: 40000 + number, seq: 1 }, { host: 10 + number, port: 80, seq: 1 }];
    const send = (side, flags, payload = Buffer.of()) => {
      const [from, to, head] = [ends[side], ends[1 - side], Buffer.alloc(40)];
      head.set([0x45, 0, 0, 0, 0, 0, 0, 0, 64, 6, 0, 0, 192, 0, 2, from.host, 192, 0, 2, to.host]);
      head.writeUInt16BE(40 + payload.length, 2);
      [from.port * 65536 + to.port, from.seq, to.seq, (0x5000 + flags) * 65536 + 65535]
        .forEach((word, at) => head.writeUInt32BE(word, 20 + 4 * at));
      from.seq += payload.length + (flags & 2 ? 1 : 0);
      micros += 500;
      const length = 40 + payload.length;
      file.push(words([1767607200 + micros / 1e6, micros % 1e6, length, length]), head, payload);
    };
    const settings = Buffer.of(0, 0, 0, 4, 0, 0, 0, 0, 0);
    [[0, 0x02], [1, 0x12], [0, 0x10]].forEach(([side, flags]) => send(side, flags));
    send(0, 0x18, Buffer.concat([Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), settings]));
    send(1, 0x18, settings);
    requests.forEach(({ request, response }, at) => {
      send(0, 0x18, headers(2 * at + 1, [[':method', 'GET'], [':scheme', 'http'], ...request]));
      micros += 20000;
      send(1, 0x18, headers(2 * at + 1, response));
    });
  });
  fs.writeFileSync(CAPTURE, Buffer.concat(file));
}

async function open(browser, binary, options, colorScheme) {
  execFileSync(binary, ['export', CAPTURE, '-o', 'page.html', ...options], { stdio: 'pipe' });
  const page = await browser.newPage({ colorScheme, viewport: { width: 1280, height: 900 } });
  const events = [];
  page.on('request', request => request.isNavigationRequest() || events.push(request.url()));
  page.on('console', message => events.push(message.text()));
  page.on('dialog', dialog => events.push(dialog.message()) && dialog.dismiss());
  await page.goto(pathToFileURL('page.html').href);
  assert.deepEqual(events, []);
  return page;
}

async function markupStaysText(browser, binary, screenshots) {
  capture(MARKUP.map(text => [{
    request: [[':authority', text], [':path', `/${text}`], [text, text], ['authorization', 'Bearer hunter2hunter2']],
    response: [[':status', '200'], ['content-type', 'application/grpc'], ['grpc-status', '13'], ['grpc-message', text]],
  }]));
  const backgrounds = [];
  for (const scheme of ['light', 'dark']) {
    const page = await open(browser, binary, [], scheme);
    assert.equal(await page.locator('script, img, iframe, [onerror], a:not([href^="#"])').count(), 0);
    assert.equal(await page.title(), `${CAPTURE} · h2scope`);
    assert.match(await page.innerText('#privacy'), /may hold credentials/);
    for (const [at, text] of MARKUP.entries()) {
      const stream = page.locator('details').nth(at);
      assert.ok(!(await stream.locator('dl').first().isVisible()));
      await stream.locator('summary').click();
      assert.ok((await stream.locator('dt').allInnerTexts()).includes(text));
      assert.ok((await stream.locator('dd').allInnerTexts()).includes(`/${text}`));
      assert.ok((await page.innerText('#summary')).includes(`INTERNAL “${text}”`));
      assert.ok((await page.textContent('.diagram')).includes(text.slice(0, 16)));
    }
    backgrounds.push(await page.evaluate('getComputedStyle(document.body).backgroundColor'));
    if (screenshots) await page.screenshot({ path: path.join(screenshots, `${scheme}.png`), fullPage: true });
    // Even markup that got in could not run.
    await assert.rejects(page.addScriptTag({ content: 'window.ran = true' }), /Content Security Policy/);
    await page.close();
  }
  assert.notEqual(backgrounds[0], backgrounds[1]);
  const redacted = await open(browser, binary, ['--redact', '--filter', 'connection == 1']);
  assert.equal(await redacted.locator('details').count(), 1);
  assert.ok(!(await redacted.content()).includes('hunter2'));
}

async function manyStreams(browser, binary) {
  const call = (_, at) => ({ request: [[':path', `/${at}`]], response: [[':status', at === 2400 ? '503' : '200']] });
  capture([Array.from({ length: 2500 }, call)]);
  const page = await open(browser, binary, []);
  assert.equal(await page.locator('details').count(), 2000);
  assert.match(await page.innerText('#left-out'), /2,000 of the 2,500/);
  await page.click('#summary .failure a');
  assert.match(await page.innerText('details:target'), /\/2400\s+503/);
  return page.evaluate('Math.round(performance.getEntriesByType("navigation")[0].duration)');
}

async function main(binary, screenshots) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'page-'));
  process.chdir(folder);
  const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
  const browser = await chromium.launch({ executablePath, args: OFFLINE });
  try {
    await markupStaysText(browser, binary, screenshots);
    const milliseconds = await manyStreams(browser, binary);
    console.log(`page: markup stays text; 2,000 streams loaded in ${milliseconds} ms`);
  } finally {
    await browser.close();
    fs.rmSync(folder, { recursive: true });
  }
}

main(...process.argv.slice(2).map(argument => path.resolve(argument)));
