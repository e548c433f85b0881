#!/usr/bin/env python3
"""Records `proxy.pcap` again: curl and h2load ask nginx, which asks Node.js. Run it as root."""

import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[2] / "captures"))

from recorder import CLIENT, SERVER, network, nginx

BACKEND = """
require("http").createServer((request, response) => request.resume().on("end", () => {
  if (request.url === "/api/gone") return response.writeHead(204).end();
  response.writeHead(200, { "Content-Type": "text/plain" });
  response.write("HTTP/1.1 500 Not a head\\r\\n\\r\\n".repeat(80));
  response.addTrailers({ "X-Sum": "80" });
  response.end("done\\n");
})).listen(3000);
"""


def main() -> None:
    with network() as net, tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        (scratch / "index.html").write_text("Made-up text\n" * 200)
        proxy = nginx(
            scratch,
            f"""
            upstream backend {{ server {CLIENT}:3000; keepalive 2; }}
            server {{
                listen 80; root {scratch};
                location /api/ {{
                    proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection "";
                }}
            }}""",
        )
        site = f"http://{SERVER}"
        upload = ["-H", "Expect: 100-continue", "-H", "Transfer-Encoding: chunked", "-d", "a=b"]
        with (
            net.client.serve(["node", "-e", BACKEND], 3000),
            net.server.serve(proxy, 80),
            net.record(HERE / "proxy.pcap"),
        ):
            net.client.run(["curl", "-sS", *(site + p for p in ["/", "/api/a", "/api/gone", "/no"])])
            net.client.run(["curl", "-sS", "--head", f"{site}/", f"{site}/no"])
            net.client.run(["curl", "-sS", *upload, f"{site}/api/b"])
            net.client.run(["curl", "-sS", "--http1.0", f"{site}/api/c"])
            net.client.run(["h2load", "--h1", "-n", 6, "-m", 3, f"{site}/", f"{site}/no"])


if __name__ == "__main__":
    main()
