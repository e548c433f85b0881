"""The captures that hostile.py tries: each an attack, with innocent traffic around it."""

import gzip
import random
import struct
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "captures"))

import synthetic as wire
from synthetic import CONTINUATION, DATA, END_HEADERS, END_STREAM, GOAWAY, HEADERS, PING, RST_STREAM
from synthetic import SETTINGS, WINDOW_UPDATE, Connection, Pcap, frame, get, literal

MILLION = 1_000_000
MIB = 1 << 20
LAST = END_HEADERS | END_STREAM
NEWEST_ENTRY = b"\xbe"
HEADER_TABLE_SIZE, INITIAL_WINDOW_SIZE = 1, 4

# A request before the attack, one after it on the same connection, and one on a new connection.
BEFORE, RESUMED, AFTER = "/innocent/before", "/innocent/resumed", "/innocent/after"


@dataclass(frozen=True)
class Attack:
    name: str
    traffic: Callable[[Pcap], None]
    limit: str | None = None
    """A pattern for the words that name the limit which the attack passes."""
    named_by: str = "check"
    is_illegal: bool = False
    is_crowd: bool = False
    """It keeps thousands of connections open at once."""
    is_wide: bool = False
    """It has thousands of undecided connections, or the most open streams that one may have."""
    is_long: bool = False
    """It has so many streams or packets that work in proportion to them takes ten seconds or more."""
    spared: tuple[str, ...] = (BEFORE, RESUMED, AFTER)
    pack: Callable[[bytes], bytes] | None = None
    beside: tuple[str, Callable[[Path], None]] | None = None
    """An option, and what writes the file or folder that it names."""
    is_refused: bool = False
    reached: str | None = None
    """A path that `export` shows only if the attack is read to its end."""

    @property
    def file_name(self) -> str:
        return f"{self.name}-\x1b[31m\u202e.pcap"

    def write(self, path: Path) -> None:
        with wire.pcap(path) as out:
            old = http2(out, number=0)
            exchange(old, 1, get(BEFORE))
            self.traffic(out)
            exchange(old, 3, get(RESUMED))
            exchange(http2(out, number=1), 1, get(AFTER))
        if self.pack:
            path.write_bytes(self.pack(path.read_bytes()))
        if self.beside:
            self.beside[1](Path(self.options(path)[1]))

    def options(self, path: Path) -> list[str]:
        if not self.beside:
            return []
        return [self.beside[0], str(path.with_suffix(self.beside[0].replace("--", ".")))]


ATTACKS: dict[str, Attack] = {}


def attack(**expected: Any) -> Callable[[Callable[[Pcap], None]], Callable[[Pcap], None]]:
    def register(traffic: Callable[[Pcap], None]) -> Callable[[Pcap], None]:
        name = traffic.__name__.replace("_", "-")
        ATTACKS[name] = Attack(name, traffic, **expected)
        return traffic

    return register


def http2(out: Pcap, number: int = 2, table_size: int = 4096) -> Connection:
    """A connection whose ends have agreed on their settings, and on the widest windows."""
    entries = struct.pack(">HIHI", HEADER_TABLE_SIZE, table_size, INITIAL_WINDOW_SIZE, 2**31 - 1)
    opening = frame(SETTINGS, 0, 0, entries) + frame(WINDOW_UPDATE, 0, 0, b"\x7f\0\0\0")
    tcp = Connection(out, number).open()
    tcp.client.send(wire.PREFACE + opening)
    tcp.server.send(opening + wire.SETTINGS_ACK)
    tcp.client.send(wire.SETTINGS_ACK)
    return tcp


def in_frames(first: int, rest: int, stream: int, payload: bytes, last_flag: int) -> bytes:
    starts = range(0, len(payload), wire.MAX_FRAME_SIZE)
    return b"".join(
        frame(
            rest if start else first,
            last_flag if start == starts[-1] else 0,
            stream,
            payload[start : start + wire.MAX_FRAME_SIZE],
        )
        for start in starts
    )


def headers(stream: int, block: bytes) -> bytes:
    return in_frames(HEADERS, CONTINUATION, stream, block, END_HEADERS)


def exchange(tcp: Connection, stream: int, request: bytes, fields: bytes = b"", body: bytes = b".") -> None:
    tcp.client.send(headers(stream, request) + frame(DATA, END_STREAM, stream))
    response = headers(stream, wire.STATUS_200 + fields)
    tcp.server.send(response + in_frames(DATA, DATA, stream, body, END_STREAM))


def resize(size: int) -> bytes:
    return wire.integer(size, 5, pattern=0x20)


def streams(count: int) -> Iterable[int]:
    return range(1, 2 * count, 2)


def crowd(count: int) -> Iterable[int]:
    """Connection numbers that the innocent do not use."""
    return range(2, 2 + count)


# Files and packets


@attack(limit="packet length limit", spared=(BEFORE,))
def length_of_4_gb(out: Pcap) -> None:
    out.file.write(wire.RECORD_HEADER.pack(1, 0, 2**32 - 1, 2**32 - 1))


def with_64_gb_of_zeros(capture: bytes) -> bytes:
    return gzip.compress(gzip.compress(capture) + gzip.compress(bytes(16 * MIB)) * 4096)


@attack(limit="only zeros", pack=with_64_gb_of_zeros)
def file_bomb_of_zeros(_: Pcap) -> None:
    pass


def with_2_gb_of_packets(capture: bytes) -> bytes:
    packet = wire.RECORD_HEADER.pack(1, 0, 1500, 1500) + bytes(1500)
    return gzip.compress(gzip.compress(capture) + gzip.compress(packet * 10_000) * 132)


@attack(pack=with_2_gb_of_packets)
def file_bomb_of_packets(_: Pcap) -> None:
    pass


@attack(limit="depth limit")
def nested_tunnels(out: Pcap) -> None:
    packet = Connection(out, 2).client.packet(wire.SYN)
    for _ in range(3000):
        packet = wire.ipv4(wire.SERVER_ADDRESS, wire.SERVER_ADDRESS, wire.IP_IN_IP, packet)
    for _ in range(200):
        out.write(packet)


@attack()
def fragments_never_completed(out: Pcap) -> None:
    last_offset = 8180
    for number in range(200_000):
        source = struct.pack(">I", number)
        out.write(wire.ipv4(source, wire.SERVER_ADDRESS, wire.TCP, bytes(8), 7, last_offset))


@attack()
def fragments_full_of_holes(out: Pcap) -> None:
    more_fragments = 0x2000
    for ident in range(50):
        for offset in range(2, 8180, 2):
            flags = more_fragments | offset
            out.write(wire.ipv4(bytes(4), wire.SERVER_ADDRESS, wire.TCP, bytes(8), ident, flags))


# TCP


@attack(limit="reorder")
def one_byte_segments_reversed(out: Pcap) -> None:
    tcp = http2(out)
    sent = headers(1, get("/")) + in_frames(DATA, DATA, 1, bytes(MILLION), END_STREAM)
    packets = [tcp.client.packet(wire.PSH | wire.ACK, bytes([byte])) for byte in sent]
    for packet in reversed(packets):
        out.write(packet)


@attack()
def syn_flood(out: Pcap) -> None:
    for number in crowd(MILLION):
        Connection(out, number).client.signal(wire.SYN)


@attack(limit="reorder", is_crowd=True)
def holes_in_many_connections(out: Pcap) -> None:
    connections = [http2(out, number) for number in crowd(5000)]
    for tcp in connections:
        tcp.client.seq += 100
    for _ in range(40):
        for tcp in connections:
            tcp.client.send(frame(DATA, 0, 1, bytes(1400)))


@attack(limit="limit", is_crowd=True, spared=(BEFORE, AFTER), is_long=True)
def connections_never_closed(out: Pcap) -> None:
    for number in crowd(150_000):
        exchange(http2(out, number), 1, get("/") + literal("x-id", str(number), insert=True))


@attack(is_wide=True)
def frames_that_almost_chain(out: Pcap) -> None:
    """Late starts, in bytes that keep looking like the start of a frame."""
    for number in crowd(3000):
        Connection(out, number).client.send(frame(DATA, 0, 1, bytes(65_535))[:9] * 8000)


@attack(is_crowd=True)
def tls_without_keys(out: Pcap) -> None:
    """Records that never end, and bytes that keep looking like the start of one."""
    for number in crowd(6000):
        tcp = Connection(out, number, port=443)
        if number % 2:
            tcp.open().client.send(b"\x16\3\1\x40\0\1\3\xff\0\3\3".ljust(16_389, b"\0") * 3)
        else:
            tcp.client.send(b"\x17\3\3\x40\1" * 5000)


@attack(is_crowd=True)
def tls_hellos_never_finished(out: Pcap) -> None:
    hello = b"\x16\3\1\x40\0\1\3\xff\0\3\3".ljust(16_389, b"\0") * 15
    for number in crowd(2500):
        Connection(out, number, port=443).open().client.send(hello, mss=60_000)


@attack(is_long=True)
def header_frames_that_overlap(out: Pcap) -> None:
    """After a gap, every tenth byte starts what has to be decoded to be refuted."""
    tcp = http2(out)
    tcp.client.packet(wire.ACK, bytes(50))
    tcp.client.send((frame(HEADERS, LAST, 0x0182_8201, bytes(600))[:9] + b"\x82") * 2 * MILLION)


@attack(is_wide=True, is_long=True)
def http1_heads_never_finished(out: Pcap) -> None:
    for number in crowd(4000):
        Connection(out, number).open().client.send(b"GET / HTTP/1.1\r\n" + b"a: b\r\n" * 10_000)
    Connection(out, 5000).open().client.send(b"GET / HTTP/1.1\r\n" + b"a: b\r\n" * 40_000, mss=1)


# Header compression


@attack(limit="table.*limit|limit.*table")
def table_size_of_4_gb(out: Pcap) -> None:
    tcp = http2(out, table_size=2**32 - 1)
    for stream in streams(250):
        entries = literal("x-large", "v" * 1000, insert=True) * 1000
        exchange(tcp, stream, (resize(2**32 - 1) if stream == 1 else b"") + get("/") + entries)


@attack(limit="list.*limit|limit.*list")
def entry_used_often_in_one_block(out: Pcap) -> None:
    entry = literal("x-large", "v" * 4000, insert=True)
    exchange(http2(out), 1, get("/") + entry + NEWEST_ENTRY * MILLION)


@attack(limit="expansion.*limit|limit.*expansion", is_long=True)
def entry_used_by_many_blocks(out: Pcap) -> None:
    tcp = http2(out, table_size=4 * MIB)
    exchange(tcp, 1, resize(4 * MIB) + get("/") + literal("x-large", "v" * 3 * MIB, insert=True))
    for stream in range(3, 2 * MILLION, 2000):
        ids = range(stream, stream + 2000, 2)
        tcp.client.send(b"".join(frame(HEADERS, LAST, n, get("/") + NEWEST_ENTRY) for n in ids))
        tcp.server.send(b"".join(frame(HEADERS, LAST, n, wire.STATUS_200) for n in ids))


@attack(limit="list.*limit|limit.*list")
def name_copied_by_many_entries(out: Pcap) -> None:
    """Two bytes insert an entry with the name of the one before."""
    tcp = http2(out, table_size=4 * MIB)
    entry = literal("x" * MIB, "", insert=True)
    exchange(tcp, 1, resize(4 * MIB) + get("/") + entry + b"\x7e\0" * MILLION)


@attack()
def millions_of_tiny_fields(out: Pcap) -> None:
    tcp = http2(out)
    for stream in streams(20):
        exchange(tcp, stream, get("/") + b"\x90" * 60_000)


@attack()
def credentials_without_end(out: Pcap) -> None:
    """Each is a secret for `--redact`, and is repeated where it would leak."""
    tcp = http2(out)
    for stream in streams(100_000):
        token = f"{stream:032x}"
        exchange(tcp, stream, get(f"/?q={token}") + literal("authorization", f"Bearer {token}"))


@attack(limit="limit", is_crowd=True, spared=(BEFORE, AFTER))
def tables_in_many_connections(out: Pcap) -> None:
    entries = literal("x-large", "v" * 1000, insert=True) * 60
    for number in crowd(4000):
        exchange(http2(out, number, table_size=65_536), 1, resize(65_536) + get("/") + entries)


# Frames and streams


@attack(limit="block.*limit|limit.*block")
def endless_continuations(out: Pcap) -> None:
    tcp = http2(out)
    tcp.client.send(frame(HEADERS, 0, 1, get("/")))
    for _ in range(16_000):
        tcp.client.send(frame(CONTINUATION, 0, 1, literal("x-more", "v" * 16_000)))


@attack(limit="continuation_flood")
def endless_empty_continuations(out: Pcap) -> None:
    http2(out).client.send(frame(HEADERS, 0, 1, get("/")) + frame(CONTINUATION, 0, 1) * 5 * MILLION)


@attack(limit="limit", is_crowd=True, spared=(BEFORE, AFTER))
def blocks_in_many_connections(out: Pcap) -> None:
    more = frame(CONTINUATION, 0, 1, literal("x-more", "v" * 16_000))
    for number in crowd(5000):
        http2(out, number).client.send(frame(HEADERS, 0, 1, get("/")) + more * 4)


@attack(limit="frame_size", is_illegal=True)
def frames_of_16_mb(out: Pcap) -> None:
    for kind in (HEADERS, SETTINGS, GOAWAY):
        payload = bytes(2**24 - 4)
        http2(out, 2 + kind).client.send(frame(kind, END_HEADERS, int(kind == HEADERS), payload))


@attack(limit="limit", is_wide=True, is_long=True)
def streams_never_answered(out: Pcap) -> None:
    http2(out).client.send(b"".join(frame(HEADERS, LAST, n, get("/")) for n in streams(MILLION)))


@attack(limit="limit", is_crowd=True, spared=(BEFORE, AFTER), is_long=True)
def streams_in_many_connections(out: Pcap) -> None:
    requests = b"".join(frame(HEADERS, LAST, n, get("/")) for n in streams(200))
    for number in crowd(5000):
        http2(out, number).client.send(requests)


@attack(limit="limit")
def large_streams_never_answered(out: Pcap) -> None:
    tcp = http2(out)
    exchange(tcp, 1, get("/") + literal("x-large", "v" * 4000, insert=True))
    request = get("/") + NEWEST_ENTRY * 5
    tcp.client.send(b"".join(frame(HEADERS, LAST, n + 2, request) for n in streams(19_000)))


@attack()
def endless_informational_responses(out: Pcap) -> None:
    tcp = http2(out)
    tcp.client.send(frame(HEADERS, LAST, 1, get("/")))
    tcp.server.send(headers(1, literal(":status", "103")) * MILLION)


@attack(limit="rapid_reset", is_long=True)
def rapid_reset(out: Pcap) -> None:
    cancel = struct.pack(">I", 8)
    pairs = (frame(HEADERS, LAST, n, get("/")) + frame(RST_STREAM, 0, n, cancel) for n in streams(MILLION))
    http2(out).client.send(b"".join(pairs))


@attack(limit="settings_flood", is_wide=True)
def settings_over_open_streams(out: Pcap) -> None:
    """Each change of the initial window size applies to every open stream."""
    tcp = http2(out)
    tcp.client.send(b"".join(headers(n, get("/")) for n in streams(15_000)))
    changes = [frame(SETTINGS, 0, 0, struct.pack(">HI", INITIAL_WINDOW_SIZE, n)) for n in (0, 9)]
    for _ in range(500):
        tcp.server.send(b"".join(changes) * 500)
        tcp.client.send(wire.SETTINGS_ACK * 1000)


@attack(limit="ping_flood")
def control_frames_never_answered(out: Pcap) -> None:
    pings = (frame(PING, 0, 0, struct.pack(">Q", n)) + frame(SETTINGS, 0, 0) for n in range(MILLION))
    http2(out).client.send(b"".join(pings))


@attack(is_wide=True)
def goaways_and_gaps_over_open_streams(out: Pcap) -> None:
    tcp = http2(out)
    tcp.client.send(b"".join(headers(n, get("/")) for n in streams(15_000)))
    for number in range(100_000):
        tcp.server.send(frame(GOAWAY, 0, 0, struct.pack(">II", 2**31 - 1 - 2 * number, 0)))
    for number in range(100_000):
        tcp.server.packet(wire.ACK, bytes(50))
        tcp.server.send(frame(PING, 1, 0, bytes(8)) + frame(WINDOW_UPDATE, 0, 1, b"\0\0\0\1"))
        tcp.client.signal(wire.ACK)


# Bodies and text

BODIES = "export --bodies --per stream"


@attack(limit="limit", named_by=BODIES)
def body_bomb(out: Pcap) -> None:
    bomb = gzip.compress(gzip.compress(b"a" * 16 * MIB) * 4096)
    exchange(http2(out), 1, get("/"), literal("content-encoding", "gzip, gzip"), bomb)


@attack(limit="limit", named_by=BODIES)
def many_body_bombs(out: Pcap) -> None:
    tcp, bomb = http2(out), gzip.compress(gzip.compress(b"a" * 31 * MIB))
    for stream in streams(5000):
        exchange(tcp, stream, get("/"), literal("content-encoding", "gzip, gzip"), bomb)


@attack(limit="limit", named_by=BODIES, spared=(BEFORE, AFTER))
def bodies_never_finished(out: Pcap) -> None:
    tcp, rng = http2(out), random.Random(1)
    tcp.client.send(b"".join(headers(n, get("/")) for n in streams(1000)))
    for _ in range(16):
        for stream in streams(1000):
            tcp.client.send(frame(DATA, 0, stream, rng.randbytes(16_000)))


@attack()
def nested_protobuf(out: Pcap) -> None:
    groups = b"\x0b" * MILLION + b"\x0c" * MILLION
    body = b"\0" + struct.pack(">I", len(groups)) + groups + bytes(5) * MILLION
    exchange(http2(out), 1, get("/"), literal("content-type", "application/grpc"), body)


@attack(is_illegal=True)
def escape_sequences(out: Pcap) -> None:
    text = "\x1b]0;title\x07\x1b[2J\x9b31m\u202egnp.exe\u2066\x7f\r"
    names = (":method", ":scheme", ":authority", ":path", text, "user-agent", "cookie")
    answer = ("content-type", "content-encoding", "location", "grpc-status", "grpc-message")
    tcp = http2(out)
    request = b"".join(literal(name, text, insert=True) for name in names)
    exchange(tcp, 1, request, b"".join(literal(name, text) for name in answer), text.encode())
    exchange(tcp, 3, get("/"), literal("content-type", "text/plain"), "\x9b31m\u202e".encode())
    tcp.server.send(frame(GOAWAY, 0, 0, struct.pack(">II", 3, 1) + text.encode()))

    def prefixed(width: int, body: bytes) -> bytes:
        return len(body).to_bytes(width, "big") + body

    sni = b"\0\0" + prefixed(2, prefixed(2, b"\0" + prefixed(2, text.encode())))
    alpn = b"\0\x10" + prefixed(2, prefixed(2, b"\2h2" + prefixed(1, text.encode())))
    hello = b"\3\3" + bytes(33) + b"\0\2\x13\1\1\0" + prefixed(2, sni + alpn)
    Connection(out, 3, 443).open().client.send(b"\x16\3\1" + prefixed(2, b"\1" + prefixed(3, hello)))
