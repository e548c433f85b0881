#!/usr/bin/env python3
"""Records the sample captures again: `sudo captures/record.py [NAME...]`."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from recorder import SERVER, Network, network, nginx, run, throwaway_identity

HERE = Path(__file__).resolve().parent
PROGRAMS = HERE / "programs"


def write_site(folder: Path, count: int) -> list[str]:
    """Writes a small static site, and returns the paths of its pages."""
    kinds = [("docs/page", "html"), ("css/theme", "css"), ("js/chunk", "js"), ("data/day", "json")]
    paths = [f"/{kinds[n % 4][0]}-{n:02}.{kinds[n % 4][1]}" for n in range(count)]
    for number, path in enumerate(["/index.html", *paths]):
        file = folder / path[1:]
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f'"Made-up text of {path}"\n' * (1 + number * 7 % 23))
    return paths


def showcase(net: Network, _scratch: Path, out: Path) -> None:
    with net.server.serve(["node", PROGRAMS / "shop-server.js", 8080], 8080), net.record(out):
        net.client.run(["node", PROGRAMS / "shop-client.js", f"http://{SERVER}:8080"])


def tls(net: Network, scratch: Path, out: Path) -> None:
    identity = throwaway_identity(scratch, "shop.example")
    keys = out.with_suffix(".keys")
    keys.unlink(missing_ok=True)
    server = ["node", PROGRAMS / "shop-server.js", 443, identity.certificate, identity.key]
    client = [PROGRAMS / "shop-client.js", f"https://{SERVER}", identity.certificate]
    with net.server.serve(server, 443), net.record(out):
        net.client.run(["node", "--no-warnings", f"--tls-keylog={keys}", *client])


def grpc(net: Network, _scratch: Path, out: Path) -> None:
    program = [sys.executable, PROGRAMS / "inventory.py"]
    with net.server.serve([*program, "serve", f"{SERVER}:50051"], 50051), net.record(out):
        net.client.run([*program, "call", f"{SERVER}:50051"])


def curl_upgrade(net: Network, scratch: Path, out: Path) -> None:
    paths = write_site(scratch, 3)
    backend = ["nghttpd", "--no-tls", "-a", "127.0.0.1", "-d", scratch, 8000]
    proxy = ["nghttpx", "--conf=/dev/null", "--single-process", "--log-level=ERROR", "--no-ocsp"]
    proxy += [f"--frontend={SERVER},80;no-tls", "--backend=127.0.0.1,8000;;proto=h2"]
    curl = ["curl", "-sS", "--http2", "--resolve", f"docs.example:80:{SERVER}"]
    with net.server.serve(backend, 8000), net.server.serve(proxy, 80), net.record(out):
        net.client.run([*curl, *(f"http://docs.example{path}" for path in [*paths, "/missing"])])


def nghttp2(net: Network, scratch: Path, out: Path) -> None:
    urls = [f"http://{SERVER}{path}" for path in write_site(scratch, 56)]
    server = ["nghttpd", "--no-tls", "-d", scratch, "--padding=24", "--max-concurrent-streams=4"]
    server += ["--push=/index.html=/css/theme-01.css", "--trailer=x-served-by: docs-1", 80]
    client = ["nghttp", "-n", "--padding=16", "-M", 4, "-H", ":authority: docs.example"]
    weights = [f"--weight={1 + n * 37 % 256}" for n in range(len(urls))]
    with net.server.serve(server, 80), net.record(out):
        net.client.run([*client, *weights, f"http://{SERVER}/index.html", *urls])
        net.client.run([*client, "--continuation", urls[0]])


def nginx_site(net: Network, scratch: Path, out: Path) -> None:
    paths = write_site(scratch, 48)
    paths[10:10] = ["/docs", "/missing.png", "/private/notes.txt", "/old"]
    server = nginx(
        scratch,
        f"""
        types {{ text/html html; text/css css; text/javascript js; application/json json; }}
        gzip on; gzip_types text/css text/javascript; gzip_vary on;
        server {{
            listen 80 http2; root {scratch}; expires 1h;
            add_header x-request-id $request_id always;
            location /private/ {{ return 403; }}
            location = /old {{ return 301 /index.html; }}
        }}""",
    )
    headers = [":authority: docs.example", "accept-encoding: gzip", "cookie: theme=dark"]
    client = ["h2load", "-n", len(paths), "-m", 3, *(f"--header={line}" for line in headers)]
    with net.server.serve(server, 80), net.record(out):
        net.client.run([*client, *(f"http://{SERVER}{path}" for path in paths)])


def http3(net: Network, scratch: Path, out: Path) -> None:
    identity = throwaway_identity(scratch, "shop.example")
    program, packets, keys = [sys.executable, str(PROGRAMS / "http3.py")], scratch / "packets", scratch / "keys"
    with net.server.serve([*program, "serve", identity.certificate, identity.key], 443), net.record(packets, "udp"):
        net.client.run([*program, "visit", SERVER, identity.certificate, keys])
    run(["editcap", "--inject-secrets", f"tls,{keys}", packets, out])


RECORDINGS: dict[str, Callable[[Network, Path, Path], None]] = {
    "showcase": showcase,
    "grpc": grpc,
    "curl-upgrade": curl_upgrade,
    "nghttp2": nghttp2,
    "nginx": nginx_site,
    "tls": tls,
    "http3": http3,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(RECORDINGS):
        sys.exit(f"no recording {', '.join(unknown)}; there are {', '.join(RECORDINGS)}")
    for name in names or RECORDINGS:
        out = HERE / (f"{name}.pcapng" if name == "http3" else f"{name}.pcap")
        with network() as net, tempfile.TemporaryDirectory() as scratch:
            RECORDINGS[name](net, Path(scratch), out)
        print(f"{out.name}: {out.stat().st_size} bytes")


if __name__ == "__main__":
    main(sys.argv[1:])
