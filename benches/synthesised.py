"""Workloads that strain what is kept: many connections at once, an endless stream, and a proxy."""

import random
import struct
import sys
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "captures"))

import synthetic as wire

BACKEND_ADDRESS = bytes([192, 0, 2, 90])
LAST = wire.END_HEADERS | wire.END_STREAM
# The entries that a connection's first blocks insert: RFC 7541 §2.3.3 and §6.1.
NEWEST_ENTRY, SECOND_NEWEST_ENTRY = b"\xbe", b"\xbf"
CREDIT_STEP = 32_768


def window_update(stream: int, increment: int) -> bytes:
    return bytes(wire.frame(wire.WINDOW_UPDATE, 0, stream, increment.to_bytes(4, "big")))


def handshake(tcp: wire.Connection) -> None:
    tcp.open().client.send(wire.OPENING)
    tcp.server.send(wire.frame(wire.SETTINGS, 0, 0) + wire.SETTINGS_ACK)
    tcp.client.send(wire.SETTINGS_ACK)


@dataclass
class Session:
    """An HTTP/2 connection with one request at a time."""

    tcp: wire.Connection
    token: str
    stream: int = -1

    def __post_init__(self) -> None:
        handshake(self.tcp)
        self.tcp.client.send(window_update(0, 1 << 30))

    def ask(self, order: int, more_fields: bytes) -> None:
        self.stream += 2
        constant = SECOND_NEWEST_ENTRY + NEWEST_ENTRY
        if self.stream == 1:
            constant = wire.literal("user-agent", "OrdersClient/3.1 (Linux; x86_64)", insert=True)
            constant += wire.literal("authorization", f"Bearer {self.token}", insert=True)
        block = wire.get(f"/v2/orders/{order}") + constant + more_fields
        self.tcp.client.send(wire.frame(wire.HEADERS, LAST, self.stream, block))

    def answer(self, order: int, more_fields: bytes = b"") -> None:
        """One order in a hundred fails."""
        status = wire.literal(":status", "503") if order % 100 == 99 else wire.STATUS_200
        constant = NEWEST_ENTRY
        if self.stream == 1:
            constant = wire.literal("content-type", "application/json", insert=True)
        block, body = status + constant + more_fields, b'{"id":%d,"state":"shipped"}' % order
        self.tcp.server.send(
            wire.frame(wire.HEADERS, wire.END_HEADERS, self.stream, block)
            + wire.frame(wire.DATA, wire.END_STREAM, self.stream, body)
        )
        self.tcp.client.signal(wire.ACK)


def open_at_once(path: Path) -> None:
    """10,000 connections that all open, take turns at five requests each, and only then close."""
    connections, in_flight = 10_000, 100
    rng = random.Random(3)
    with wire.pcap(path) as out:
        sessions = [
            Session(wire.Connection(out, n), rng.randbytes(16).hex()) for n in range(connections)
        ]
        for first in range(0, 5 * connections, in_flight):
            orders = range(first, first + in_flight)
            for order in orders:
                request_id = wire.literal("x-request-id", rng.randbytes(16).hex())
                sessions[order % connections].ask(order, request_id)
            for order in orders:
                sessions[order % connections].answer(order)
        for session in sessions:
            session.tcp.close()


def price_update(number: int) -> bytes:
    """A gRPC message with a fixed64, a string, a double and a nested message."""
    symbol, venue = b"STOCK-%04d" % (number % 5000), b"\x0a\x10exchange.example\x10\x01"
    fields = struct.pack("<BQBB", 0x09, number, 0x12, len(symbol)) + symbol
    fields += struct.pack("<BdBB", 0x19, 100 + number % 977 / 8, 0x22, len(venue)) + venue
    return struct.pack(">BI", 0, len(fields)) + fields


def endless(path: Path, messages: int) -> None:
    """One server-streaming gRPC call that is still going on when the capture ends."""
    grpc = wire.literal("content-type", "application/grpc")
    request = b"\x83\x86" + wire.literal(":authority", "api.example")  # POST, http
    request += wire.literal(":path", "/prices.Ticker/Watch") + grpc + wire.literal("te", "trailers")
    with wire.pcap(path) as out:
        tcp = wire.Connection(out, 0)
        handshake(tcp)
        tcp.client.send(
            wire.frame(wire.HEADERS, wire.END_HEADERS, 1, request)
            + wire.frame(wire.DATA, wire.END_STREAM, 1, price_update(0))
        )
        tcp.server.send(wire.frame(wire.HEADERS, wire.END_HEADERS, 1, wire.STATUS_200 + grpc))
        consumed = 0
        for number in range(1, messages):
            out.microseconds += 1000
            message = price_update(number)
            tcp.server.send(wire.frame(wire.DATA, 0, 1, message))
            consumed += len(message)
            if consumed >= CREDIT_STEP:
                tcp.client.send(window_update(0, consumed) + window_update(1, consumed))
                consumed = 0
            elif number % 2 == 0:
                tcp.client.signal(wire.ACK)


def hops(path: Path) -> None:
    """Both sides of a proxy that passes on 500 requests from each of 50 clients."""
    clients = 50
    rng = random.Random(4)

    def traceparent(trace: str) -> bytes:
        return bytes(wire.literal("traceparent", f"00-{trace}-{rng.randbytes(8).hex()}-01"))

    with wire.pcap(path) as out:
        routes = []
        for number in range(clients):
            token = rng.randbytes(16).hex()
            upstream = wire.Connection(out, clients + number, port=9000)
            upstream.client.address, upstream.server.address = wire.SERVER_ADDRESS, BACKEND_ADDRESS
            routes.append((Session(wire.Connection(out, number), token), Session(upstream, token)))
        for first in range(0, 500 * clients, clients):
            for order, (front, back) in enumerate(routes, first):
                trace = rng.randbytes(16).hex()
                front.ask(order, traceparent(trace) + wire.literal("x_debug", "1"))
                back.ask(order, traceparent(trace) + wire.literal("via", "2 gateway"))
            for order, (front, back) in enumerate(routes, first):
                back.answer(order)
                front.answer(order, wire.literal("via", "2 gateway"))
        for front, back in routes:
            front.tcp.close()
            back.tcp.close()
