#!/usr/bin/env python3
"""Compares `h2scope check` with nghttpd's own verdicts on bad requests and legal near misses.

    tests/interop/bad_requests.py BINARY

Starts nghttpd on a free loopback port and records that port alone, with one connection for each
case. Needs nghttpd, tcpdump and the right to capture.
"""

import json
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import BinaryIO

HOST = "127.0.0.1"
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
END_STREAM, ACK, END_HEADERS, PADDED, HAS_PRIORITY = 0x1, 0x1, 0x4, 0x8, 0x20
MAX_WINDOW = 2**31 - 1
MOST_STREAMS = 4
# Below the largest frame, so that one frame overruns a stream before any credit can come.
WINDOW_BITS = 10
TIMEOUT_SECONDS = 20


class Type(IntEnum):
    DATA = 0
    HEADERS = 1
    PRIORITY = 2
    RST_STREAM = 3
    SETTINGS = 4
    PUSH_PROMISE = 5
    PING = 6
    GOAWAY = 7
    WINDOW_UPDATE = 8
    CONTINUATION = 9


class Error(IntEnum):
    PROTOCOL_ERROR = 1
    INTERNAL_ERROR = 2
    FLOW_CONTROL_ERROR = 3
    STREAM_CLOSED = 5
    FRAME_SIZE_ERROR = 6
    REFUSED_STREAM = 7
    COMPRESSION_ERROR = 9


def errors_for(code: str) -> set[Error]:
    """The errors with which a server may answer the fault that a finding names."""
    if code.startswith("hpack_"):
        return {Error.COMPRESSION_ERROR}
    return {
        "frame_size": {Error.FRAME_SIZE_ERROR},
        "flow_control": {Error.FLOW_CONTROL_ERROR},
        "setting_value": {Error.PROTOCOL_ERROR, Error.FLOW_CONTROL_ERROR},
        "stream_state": {Error.PROTOCOL_ERROR, Error.STREAM_CLOSED},
        "concurrency": {Error.PROTOCOL_ERROR, Error.REFUSED_STREAM},
    }.get(code, {Error.PROTOCOL_ERROR})


def frame(kind: int, stream: int, payload: bytes = b"", flags: int = 0) -> bytes:
    return len(payload).to_bytes(3, "big") + struct.pack(">BBI", kind, flags, stream) + payload


def block(fields: str) -> bytes:
    """Literals from `name=value|name=value`, none longer than 126 bytes."""
    pairs = (field.encode().split(b"=", 1) for field in fields.split("|"))
    return b"".join(b"\0%c%b%c%b" % (len(name), name, len(value), value) for name, value in pairs)


GET = ":method=GET|:scheme=http|:authority=shop.example|:path=/"
POST = GET.replace("GET", "POST")
CONNECT = ":method=CONNECT|:authority=shop.example:443"


def headers(fields: str = GET, stream: int = 1, flags: int = END_STREAM) -> bytes:
    return frame(Type.HEADERS, stream, block(fields), flags | END_HEADERS)


def hpack(before: bytes = b"", after: bytes = b"") -> bytes:
    return frame(Type.HEADERS, 1, before + block(GET) + after, END_STREAM | END_HEADERS)


def data(content: bytes, flags: int = 0, stream: int = 1) -> bytes:
    return frame(Type.DATA, stream, content, flags)


def setting(identifier: int, value: int) -> bytes:
    return frame(Type.SETTINGS, 0, struct.pack(">HI", identifier, value))


def credit(stream: int, increment: int) -> bytes:
    return frame(Type.WINDOW_UPDATE, stream, struct.pack(">I", increment))


@dataclass(frozen=True)
class Case:
    name: str
    sent: bytes
    # The finding that is due; None for legal traffic.
    code: str | None = None
    # The RFC forbids it, but nghttpd may let it pass.
    may_pass: bool = False


def frame_cases() -> list[Case]:
    upload = headers(POST, flags=0)
    cancel = frame(Type.RST_STREAM, 1, struct.pack(">I", 8))
    ping = frame(Type.PING, 0, bytes(8))
    start = frame(Type.HEADERS, 1, block(GET)[:5], END_STREAM)
    rest = frame(Type.CONTINUATION, 1, block(GET)[5:], END_HEADERS)
    uploads = [headers(POST, 2 * index + 1, 0) for index in range(MOST_STREAMS + 1)]
    promise = frame(Type.PUSH_PROMISE, 1, struct.pack(">I", 2) + block(GET), END_HEADERS)
    window = 2**WINDOW_BITS - 1
    return [
        Case("plain GET", headers()),
        Case("unknown frame type", frame(0xEE, 0, b"abc", 0xFF)),
        Case("unknown setting", setting(0xFF, 1)),
        Case("unknown flags", frame(Type.PING, 0, bytes(8), 0x16)),
        Case("reserved bit", frame(Type.PING, 1 << 31, bytes(8))),
        Case("short PING", frame(Type.PING, 0, bytes(6)), "frame_size"),
        Case("short PRIORITY", frame(Type.PRIORITY, 1, bytes(4)), "frame_size"),
        Case("short RST_STREAM", upload + frame(Type.RST_STREAM, 1, bytes(3)), "frame_size"),
        Case("short WINDOW_UPDATE", frame(Type.WINDOW_UPDATE, 0, b"\0\0\1"), "frame_size"),
        Case("ragged SETTINGS", frame(Type.SETTINGS, 0, bytes(3)), "frame_size"),
        Case("ACK with a payload", frame(Type.SETTINGS, 0, bytes(6), ACK), "frame_size"),
        Case("oversized frame", frame(0xEE, 0, bytes(16385)), "frame_size"),
        Case("largest frame", frame(0xEE, 0, bytes(16384))),
        Case("too much padding", upload + data(b"\3ab", PADDED), "padding"),
        Case("only padding", upload + data(b"\2\0\0", PADDED)),
        Case("DATA on stream 0", data(b"a", stream=0), "stream_id"),
        Case("HEADERS on stream 0", headers(stream=0), "stream_id"),
        Case("PRIORITY on stream 0", frame(Type.PRIORITY, 0, b"\0\0\0\1\0"), "stream_id"),
        Case("RST_STREAM on stream 0", frame(Type.RST_STREAM, 0, bytes(4)), "stream_id"),
        Case("SETTINGS on a stream", frame(Type.SETTINGS, 1), "stream_id"),
        Case("PING on a stream", frame(Type.PING, 1, bytes(8)), "stream_id"),
        Case("GOAWAY on a stream", frame(Type.GOAWAY, 1, bytes(8)), "stream_id"),
        Case("even stream", headers(stream=2), "stream_id"),
        Case("falling stream id", headers(stream=5) + headers(stream=3), "stream_id", True),
        Case("skipped stream id", headers(stream=5) + headers(stream=9)),
        Case("DATA when idle", data(b"a"), "stream_state"),
        Case("RST_STREAM when idle", cancel, "stream_state"),
        Case("WINDOW_UPDATE when idle", credit(1, 1), "stream_state"),
        Case("PRIORITY when idle", frame(Type.PRIORITY, 1, bytes(5))),
        Case("DATA after END_STREAM", headers() + data(b"a"), "stream_state"),
        Case("HEADERS after END_STREAM", headers() + headers(), "stream_state"),
        Case("DATA after RST_STREAM", upload + cancel + data(b"a"), "stream_state"),
        Case("frames that may follow END_STREAM", headers() + credit(1, 1) + cancel),
        Case("too many streams", b"".join(uploads), "concurrency"),
        Case("as many streams as allowed", b"".join(uploads[:-1])),
        Case("ENABLE_PUSH of 2", setting(2, 2), "setting_value"),
        Case("huge initial window", setting(4, MAX_WINDOW + 1), "setting_value"),
        Case("largest initial window", setting(4, MAX_WINDOW)),
        Case("small MAX_FRAME_SIZE", setting(5, 16383), "setting_value"),
        Case("huge MAX_FRAME_SIZE", setting(5, 1 << 24), "setting_value"),
        Case("no credit", credit(0, 0), "window_update"),
        Case("no credit on a stream", upload + credit(1, 0), "window_update"),
        Case("connection overflow", credit(0, MAX_WINDOW - 65534), "flow_control"),
        Case("largest window", credit(0, MAX_WINDOW - 65535)),
        Case("stream overflow", upload + credit(1, MAX_WINDOW), "flow_control"),
        Case(
            "overflow by SETTINGS",
            upload + credit(1, MAX_WINDOW - 65535) + setting(4, 65536),
            "flow_control",
        ),
        Case("window overrun", upload + data(bytes(window + 1)), "flow_control"),
        Case("window filled", upload + data(bytes(window))),
        Case("PING inside a block", start + ping + rest, "block_interrupted"),
        Case("extension inside a block", start + frame(0xEE, 0) + rest, "block_interrupted"),
        Case("stray CONTINUATION", headers() + rest, "block_interrupted"),
        Case("continued block", start + frame(Type.CONTINUATION, 1) + rest),
        Case("promise from the client", upload + promise, "push"),
        Case(
            "dependency on itself",
            frame(Type.HEADERS, 1, b"\0\0\0\1\0" + block(GET), HAS_PRIORITY | END_HEADERS),
            "self_dependency",
        ),
    ]


def hpack_cases() -> list[Case]:
    return [
        Case("index 0", hpack(after=b"\x80"), "hpack_index"),
        Case("index past the table", hpack(after=b"\x40\1x\1y\xbf"), "hpack_index"),
        Case("last index", hpack(after=b"\x40\1x\1y\xbe")),
        Case("padding of zeros", hpack(after=b"\0\1x\x81\x18"), "hpack_huffman"),
        Case("a whole byte of padding", hpack(after=b"\0\1x\x82\x1f\xff"), "hpack_huffman"),
        Case("EOS", hpack(after=b"\0\1x\x84\xff\xff\xff\xff"), "hpack_huffman"),
        Case("good padding", hpack(after=b"\0\1x\x81\x1f")),
        Case("huge integer", hpack(after=b"\xff" * 7 + b"\1"), "hpack_integer"),
        Case("short string", hpack(after=b"\0\1x\2y"), "hpack_truncated"),
        Case("table too large", hpack(before=b"\x3f\xe2\x1f"), "hpack_size_update"),
        Case("late size update", hpack(after=b"\x20"), "hpack_size_update"),
        Case("two size updates", hpack(before=b"\x20\x3f\xe1\x1f")),
    ]


def message_cases() -> list[Case]:
    requests = {
        "pseudo_header_order": [f"x=y|{GET}"],
        "pseudo_header_duplicate": [f"{GET}|:path=/", f"{GET}|:method=GET"],
        "pseudo_header_missing": [
            GET.replace(":method=GET|", ""),
            GET.replace(":scheme=http|", ""),
            GET.replace("|:path=/", ""),
            ":method=CONNECT",
        ],
        "pseudo_header_invalid": [
            f"{GET}|:foo=a",
            f"{GET}|:status=200",
            f"{GET}a b",
            f"{CONNECT}|:path=/",
            f"{CONNECT}|:protocol=websocket|:scheme=http|:path=/",
            GET.replace("=/", "="),
            GET.replace("=/", "=*"),
            GET.replace("GET", "G T"),
        ],
        "uppercase_field": [f"{GET}|X-Id=a"],
        "invalid_field": [f"{GET}|a b=c", f"{GET}|a=b\r\nc", f"{GET}|a= b"],
        "connection_field": [f"{GET}|connection=close", f"{GET}|te=gzip"],
        "content_length": [f"{GET}|content-length=1", f"{GET}|content-length=a"],
        None: [
            CONNECT,
            GET.replace("GET", "HEAD"),
            GET.replace("GET", "OPTIONS").replace("=/", "=*"),
            f"{GET}|te=trailers",
            f"{GET}|content-length=0",
            f"{GET}|x=|y=a\tb",
            f"{GET}|if-modified-since=Fri, 01 Jan 2100 00:00:00 GMT",
        ],
    }
    cases = [Case(repr(one), headers(one), code) for code, some in requests.items() for one in some]
    upload = headers(f"{POST}|content-length=4", flags=0)
    whole = upload + data(b"abcd")
    return [
        *cases,
        Case("too much content", upload + data(b"abcde", END_STREAM), "content_length"),
        Case("too little content", upload + data(b"ab") + data(b"c", END_STREAM), "content_length"),
        Case("padded content", upload + data(b"\1abcd\0", PADDED | END_STREAM)),
        Case("trailers", whole + headers("x=y")),
        Case("open trailers", whole + headers("x=y", flags=0), "message_sequence"),
        Case("path in trailers", whole + headers(":path=/"), "pseudo_header_invalid"),
    ]


@dataclass(frozen=True)
class Frame:
    kind: int
    flags: int
    payload: bytes


def frames(reader: BinaryIO) -> Iterator[Frame]:
    while len(header := reader.read(9)) == 9:
        yield Frame(header[3], header[4], reader.read(int.from_bytes(header[:3], "big")))


def rejection(port: int, case: Case) -> Error | None:
    """Sends a case on a connection of its own, and returns the server's first error."""
    peer = socket.create_connection((HOST, port), TIMEOUT_SECONDS)
    with peer, peer.makefile("rb") as reader:
        incoming = frames(reader)
        peer.sendall(PREFACE + frame(Type.SETTINGS, 0))
        next(got for got in incoming if got.kind == Type.SETTINGS and got.flags & ACK)
        # An ACK of a PING overtakes other frames, so only that of a second one proves silence.
        first, second = (frame(Type.PING, 0, mark) for mark in (b"first...", b"second.."))
        peer.sendall(frame(Type.SETTINGS, 0, flags=ACK) + case.sent + first)
        for got in incoming:
            if got.kind in (Type.RST_STREAM, Type.GOAWAY):
                start = 4 if got.kind == Type.GOAWAY else 0
                if error := int.from_bytes(got.payload[start : start + 4], "big"):
                    return Error(error)
            elif got.kind == Type.PING and got.payload == first[9:]:
                peer.sendall(second)
            elif got.kind == Type.PING and got.payload == second[9:]:
                return None
    raise ConnectionError(f"{case.name}: the server closed without a verdict")


@contextmanager
def nghttpd(folder: Path) -> Iterator[int]:
    with socket.create_server((HOST, 0)) as spare:
        port = spare.getsockname()[1]
    (folder / "index.html").write_text("hello\n")
    limits = ["-m", str(MOST_STREAMS), "-w", str(WINDOW_BITS)]
    command = ["nghttpd", "-v", "--no-tls", "-a", HOST, "-d", str(folder), *limits, str(port)]
    log = folder / "nghttpd.log"
    with log.open("w") as out, subprocess.Popen(["stdbuf", "-oL", *command], stdout=out) as server:
        try:
            # Its own word that it listens, so that nothing is sent to another owner of the port.
            deadline = time.monotonic() + TIMEOUT_SECONDS
            while "listen" not in log.read_text():
                if server.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError("nghttpd did not start")
                time.sleep(0.05)
            yield port
        finally:
            server.terminate()


@contextmanager
def recording(port: int, path: Path) -> Iterator[None]:
    options = ["-i", "lo", "-B", "65536", "-s", "20000", "--immediate-mode", "-U", "-w", "-"]
    command = ["tcpdump", *options, f"host {HOST} and tcp port {port}"]
    with (
        path.open("wb") as out,
        subprocess.Popen(command, stdout=out, stderr=subprocess.PIPE, text=True) as tcpdump,
    ):
        assert tcpdump.stderr is not None
        try:
            if "listening on" not in (line := tcpdump.stderr.readline()):
                raise RuntimeError(line)
            yield
            # Packets are written in order, so once this one is in the file, all are.
            mark = b"the end of the recording"
            with socket.create_connection((HOST, port), TIMEOUT_SECONDS) as peer:
                peer.sendall(PREFACE + frame(0xEE, 0, mark))
            deadline = time.monotonic() + TIMEOUT_SECONDS
            while mark not in path.read_bytes():
                if time.monotonic() > deadline:
                    raise TimeoutError("the recording is incomplete")
                time.sleep(0.05)
        finally:
            tcpdump.send_signal(signal.SIGINT)


def disagreement(case: Case, error: Error | None, findings: list[dict[str, object]]) -> str | None:
    faults = [f for f in findings if f["severity"] == "error" or f["code"] == "self_dependency"]
    codes = sorted({str(fault["code"]) for fault in faults})
    if any(fault["sender"] != "client" for fault in faults):
        return f"h2scope blames the server: {faults}"
    if codes != ([case.code] if case.code else []):
        return f"h2scope finds {codes}, and {case.code} is due"
    if error is None:
        return "nghttpd accepts it" if case.code and not case.may_pass else None
    if case.code is None or error not in errors_for(case.code):
        return f"nghttpd answers {error.name}, and h2scope finds {codes}"
    if not any(f["sender"] == "server" and error.name in str(f["message"]) for f in findings):
        return f"h2scope does not report the server's {error.name}"
    return None


def main() -> int:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    cases = frame_cases() + hpack_cases() + message_cases()
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder) / "bad-requests.pcap"
        with nghttpd(Path(folder)) as port, recording(port, capture):
            errors = [rejection(port, case) for case in cases]
        command = [sys.argv[1], "check", "--json", str(capture)]
        checked = subprocess.run(command, capture_output=True, text=True, check=False)
    if checked.returncode != 1:
        sys.exit(f"h2scope check exits {checked.returncode}, not 1\n{checked.stderr}")
    findings = [json.loads(line) for line in checked.stdout.splitlines()]
    failures = 0
    for connection, (case, error) in enumerate(zip(cases, errors, strict=True)):
        own = [finding for finding in findings if finding["connection"] == connection]
        if reason := disagreement(case, error, own):
            print(f"FAIL {case.name}: {reason}")
            failures += 1
        elif case.code and error is None:
            print(f"note {case.name}: nghttpd lets it pass, h2scope finds {case.code}")
    legal, rejected = sum(case.code is None for case in cases), sum(map(bool, errors))
    print(f"{len(cases)} cases: {legal} legal, {rejected} rejected by nghttpd, {failures} failed")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
