"""The captures that the benchmark reads. Recording needs what captures/recorder.py needs."""

import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "captures"))

import synthesised
import synthetic as wire
from recorder import SERVER, network, throwaway_identity

TARGET = HERE.parent / "target"
NODE_SERVER = ["node", str(HERE / "programs" / "server.js")]
NODE_CLIENT = str(HERE / "programs" / "client.js")
ENDLESS_MESSAGES = 100_000


def record_cleartext(out: Path, path: str, connections: int, requests: int) -> None:
    with network() as net, net.server.serve([*NODE_SERVER, 80], 80), net.record(out):
        net.client.run(["node", NODE_CLIENT, f"http://{SERVER}", path, connections, requests])


def api(out: Path) -> None:
    record_cleartext(out, "/v2/orders", connections=50, requests=1000)


def bulk(out: Path) -> None:
    record_cleartext(out, "/files", connections=4, requests=60)


def tls(out: Path) -> None:
    keys = out.with_suffix(".keys")
    keys.unlink(missing_ok=True)
    with network() as net, tempfile.TemporaryDirectory() as scratch:
        identity = throwaway_identity(Path(scratch), "api.example")
        client = [NODE_CLIENT, f"https://{SERVER}", "/v2/orders", "50", "1000"]
        with net.server.serve([*NODE_SERVER, 443, identity.certificate, identity.key], 443):
            with net.record(out):
                node = ["node", "--no-warnings", f"--tls-keylog={keys}"]
                net.client.run([*node, *client, identity.certificate])


def http1(out: Path) -> None:
    server, client = (HERE / "programs" / f"http1-{end}.js" for end in ("server", "client"))
    with network() as net, net.server.serve(["node", server, 80], 80), net.record(out):
        net.client.run(["node", client, f"http://{SERVER}", "/v2/orders", 50, 1000])


def http3(out: Path) -> None:
    if find_spec("aioquic") is None:
        sys.exit("recording http3 needs aioquic; run `pip install aioquic==1.2.0`")
    program = [sys.executable, HERE / "programs" / "http3.py"]
    with network() as net, tempfile.TemporaryDirectory() as scratch:
        identity = throwaway_identity(Path(scratch), "api.example")
        client = [*program, "call", SERVER, 50, 1000, identity.certificate, out.with_suffix(".keys")]
        with net.server.serve([*program, "serve", identity.certificate, identity.key], 443):
            with net.record(out, "udp"):
                # On a busy machine this outlasts the recorder's time limit.
                subprocess.run(net.client.command(client), check=True)


def one_request(out: wire.Pcap, number: int, rng: random.Random) -> None:
    request_id = wire.literal("x-request-id", rng.randbytes(16).hex(), insert=True)
    agent = wire.literal("user-agent", "OrdersClient/3.1 (Linux; x86_64)", insert=True)
    request = wire.get(f"/v2/orders/{number}") + agent + request_id
    response = wire.STATUS_200 + wire.literal("content-type", "application/json", insert=True)
    tcp = wire.Connection(out, number).open()
    last = wire.END_HEADERS | wire.END_STREAM
    tcp.client.send(wire.OPENING + wire.frame(wire.HEADERS, last, 1, request))
    tcp.server.send(wire.frame(wire.SETTINGS, 0, 0) + wire.SETTINGS_ACK)
    tcp.client.send(wire.SETTINGS_ACK)
    tcp.server.send(
        wire.frame(wire.HEADERS, wire.END_HEADERS, 1, response + request_id)
        + wire.frame(wire.DATA, wire.END_STREAM, 1, b'{"id":%d,"state":"shipped"}' % number)
    )
    tcp.close()


def churn(path: Path) -> None:
    rng = random.Random(1)
    with wire.pcap(path) as out:
        for number in range(100_000):
            one_request(out, number, rng)


def other_traffic(out: wire.Pcap, number: int, rng: random.Random) -> None:
    """One conversation of about a hundred packets that is not HTTP/2."""

    def exchange(port: int, hello: bytes, ask: bytes, answer: bytes) -> None:
        tcp = wire.Connection(out, number, port)
        if number % 7 != 0:  # The others began before the capture did.
            tcp.open().client.send(hello)
        for _ in range(24):
            tcp.client.send(ask)
            tcp.server.send(answer + rng.randbytes(2500))
            tcp.client.signal(wire.ACK)
        tcp.close()

    match rng.randrange(5):
        case 0:
            request = b"GET /logo.png HTTP/1.1\r\nHost: docs.example\r\n\r\n"
            exchange(8080, b"", request, b"HTTP/1.1 200 OK\r\nContent-Length: 2500\r\n\r\n")
        case 1:
            exchange(22, b"SSH-2.0-Example\r\n", rng.randbytes(36), b"")
        case 2:
            login, query = b"\0\0\0\x12\0\3\0\0user\0app\0\0", b"Q\0\0\0\x19SELECT * FROM orders\0"
            exchange(5432, login, query, b"D\0\0\x09\xce\0\1\0\0\x09\xc4")
        case 3:  # TLS records whose keys are in no key log.
            exchange(443, b"", b"\x17\3\3\0\x50" + rng.randbytes(80), b"\x17\3\3\x09\xc4")
        case _:  # QUIC packets with a short header.
            for _ in range(100):
                datagram = wire.udp(443, 50_000, b"\x40" + rng.randbytes(1200))
                out.write(wire.ipv4(wire.SERVER_ADDRESS, bytes([10, 0, 0, 1]), wire.UDP, datagram))


def noise(path: Path) -> None:
    rng = random.Random(2)
    with wire.pcap(path) as out:
        for number in range(1650):
            (one_request if number % 11 == 0 else other_traffic)(out, number, rng)


def record_offsets(capture: bytearray) -> Iterator[int]:
    at = len(wire.FILE_HEADER)
    while at < len(capture):
        yield at
        at += wire.RECORD_HEADER.size + wire.RECORD_HEADER.unpack_from(capture, at)[2]


def copies(source: Path, out: Path, count: int, pause: int = 1) -> None:
    """Copies of a capture of IPv4 over Ethernet, each later and between other addresses."""
    capture = bytearray(source.read_bytes())
    offsets = list(record_offsets(capture))
    first, last = (wire.RECORD_HEADER.unpack_from(capture, offsets[n])[0] for n in (0, -1))
    ip = wire.RECORD_HEADER.size + len(wire.ETHERNET)
    with out.open("wb") as file:
        file.write(capture)
        for _ in range(count - 1):
            for at in offsets:
                seconds = int.from_bytes(capture[at : at + 4], "little") + last - first + pause
                capture[at : at + 4] = seconds.to_bytes(4, "little")
                capture[at + ip + 13] += 1  # The second byte of each address.
                capture[at + ip + 17] += 1
            file.write(memoryview(capture)[len(wire.FILE_HEADER) :])


def kept(path: Path, make: Callable[[Path], None]) -> Path:
    """Makes the file unless it is there. An interrupted run leaves none."""
    if not path.exists():
        print(f"making {path}", file=sys.stderr)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        make(partial)
        partial.rename(path)
    return path


@dataclass(frozen=True)
class Workload:
    name: str
    make: Callable[[Path], None]
    blocks: int
    """The header blocks in it. A run that finds another number is not timed."""
    encrypted: bool = False
    messages: int = 0
    pause: int = 1
    """The seconds between its copies."""
    make_tenfold: Callable[[Path], None] | None = None
    """Makes the same streams ten times as long. Without it, the capture is copied ten times."""

    def capture(self, folder: Path) -> Path:
        return kept(folder / f"{self.name}.pcap", self.make)

    def tenfold_capture(self, folder: Path) -> Path:
        source = self.capture(folder)
        make = self.make_tenfold or (lambda out: copies(source, out, 10, self.pause))
        return kept(folder / f"{self.name}-10x.pcap", make)

    def tenfold_blocks(self) -> int:
        return self.blocks if self.make_tenfold else 10 * self.blocks

    def key_log(self, folder: Path) -> Path | None:
        return folder / f"{self.name}.keys" if self.encrypted else None


WORKLOADS = [
    Workload("api", api, blocks=100_000),
    Workload("tls", tls, blocks=100_000, encrypted=True),
    Workload("bulk", bulk, blocks=480),
    Workload("churn", churn, blocks=200_000),
    # 303 of its other conversations are HTTP/1.1, with 24 requests each.
    Workload("noise", noise, blocks=300 + 303 * 48),
    Workload("http1", http1, blocks=100_000),
    # Copies have the same connection ids, which belong to the old connections while those drain.
    Workload("http3", http3, blocks=100_000, encrypted=True, pause=60),
    Workload("open", synthesised.open_at_once, blocks=100_000),
    Workload(
        "endless",
        lambda out: synthesised.endless(out, ENDLESS_MESSAGES),
        blocks=2,
        messages=ENDLESS_MESSAGES,
        make_tenfold=lambda out: synthesised.endless(out, 10 * ENDLESS_MESSAGES),
    ),
    Workload("hops", synthesised.hops, blocks=100_000),
]
