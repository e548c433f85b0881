"""Hostile QPACK (RFC 9204), for hostile.py. `REACHED` serves as in hostile_quic.py."""

from hostile_inputs import MIB, MILLION, Pcap, wire
from hostile_quic import REACHED, keyed
from hostile_quic_wire import (
    HEADERS,
    STATUS_200,
    Quic,
    get_lines,
    http3_frame,
    request_streams,
    stream_frame,
)

TABLE_LIMIT = "encoder instructions.*limit"
ENTRY_OVERHEAD = 32
NEWEST_ENTRY = b"\x80"
DUPLICATE_NEWEST = b"\0"
# With the name of the newest entry, and an empty value.
INSERT_SAME_NAME = b"\x80\0"


def insert(name: str, value: str) -> bytes:
    """§4.3.3."""
    instruction: bytes = wire.integer(len(name), 5, 0x40) + name.encode() + wire.string(value)
    return instruction


class Table:
    """A connection whose client has a table of this capacity."""

    def __init__(self, out: Pcap, capacity: int) -> None:
        self.quic, self.capacity = Quic(out).open(capacity), capacity
        self.client = self.quic.client
        self.encode(wire.integer(capacity, 5, 0x20))

    def encode(self, instructions: bytes) -> None:
        self.client.write(self.client.encoder_stream, instructions)

    def acknowledge(self, instruction: bytes) -> None:
        """An encoder may evict only what its peer has acknowledged (§2.1.1)."""
        self.quic.server.write(self.quic.server.decoder_stream, instruction)

    def request(self, inserts: int, lines: bytes = NEWEST_ENTRY) -> bytes:
        """A HEADERS frame that needs so many insertions (§4.5.1.1)."""
        required = wire.integer(inserts % (2 * (self.capacity // ENTRY_OVERHEAD)) + 1, 8)
        return http3_frame(HEADERS, required + b"\0" + get_lines("/") + lines)

    def exchanges(self, streams: range, request: bytes) -> None:
        response = http3_frame(HEADERS, STATUS_200)
        self.client.send(stream_frame(stream, 0, request, True) for stream in streams)
        self.quic.server.send(stream_frame(stream, 0, response, True) for stream in streams)
        self.client.acknowledge()
        self.quic.server.acknowledge()


@keyed(limit="limit on sections that wait")
def qpack_sections_blocked_for_ever(out: Pcap) -> None:
    table = Table(out, 4096)
    for first in range(0, 20_000, 500):
        table.exchanges(request_streams(500, first), table.request(1))
    table.quic.exchange(4 * 20_000, REACHED)


@keyed(limit="limit on (sections that wait|open streams)")
def qpack_content_behind_blocked_sections(out: Pcap) -> None:
    table = Table(out, 4096)
    for stream in request_streams(70):
        table.client.write(stream, table.request(1) + http3_frame(0, bytes(MILLION)))
    table.quic.exchange(4 * 70, REACHED)


@keyed(limit='"x-late"', named_by="export")
def qpack_insertions_past_blocked_sections(out: Pcap) -> None:
    """A thousand sections wait for the last of the insertions, each in a frame of its own."""
    table, inserts = Table(out, 16 * MIB), 100_000
    table.exchanges(request_streams(1000), table.request(inserts))
    client, entry = table.client, insert("x-late", "")
    client.send(client.frames(client.encoder_stream, entry)[0] for _ in range(inserts))
    table.quic.exchange(4000, REACHED)


@keyed(limit=TABLE_LIMIT)
def qpack_capacity_of_a_petabyte(out: Pcap) -> None:
    table, inserts = Table(out, 2**50), 10_000
    for _ in range(inserts // 1000):
        table.encode(insert("x-large", "v" * 1000) * 1000)
    table.exchanges(request_streams(1), table.request(inserts))
    table.quic.exchange(4, REACHED)


@keyed(limit=TABLE_LIMIT)
def qpack_duplicates_of_a_tiny_entry(out: Pcap) -> None:
    table, copies = Table(out, 2**30), 2 * MILLION
    table.encode(insert("x-tiny", "") + DUPLICATE_NEWEST * copies)
    table.exchanges(request_streams(1), table.request(1 + copies))
    table.quic.exchange(4, REACHED)


@keyed(limit=TABLE_LIMIT)
def qpack_duplicates_of_a_large_entry(out: Pcap) -> None:
    """One byte copies a megabyte, and so do two that take only its name."""
    table, copies = Table(out, 4 * MIB), MILLION // 2
    table.encode(insert("x" * MIB, "") + (DUPLICATE_NEWEST + INSERT_SAME_NAME) * copies)
    table.acknowledge(wire.integer(1 + 2 * copies, 6))
    table.exchanges(request_streams(1), table.request(1 + 2 * copies))
    table.quic.exchange(4, REACHED)


@keyed(limit="limit on integers, sizes or expansion")
def qpack_entry_used_often(out: Pcap) -> None:
    table = Table(out, 4 * MIB)
    table.encode(insert("x-large", "v" * 3 * MIB))
    table.client.write(0, table.request(1, NEWEST_ENTRY * MILLION), True)
    for first in range(1, 10_001, 500):
        table.exchanges(request_streams(500, first), table.request(1))
    table.quic.exchange(4 * 10_001, REACHED)


@keyed(limit="gap")
def qpack_holes_in_the_encoder_stream(out: Pcap) -> None:
    """Every other insertion is acknowledged but not captured."""
    table, rounds = Table(out, 65_536), 2500
    client, entry = table.client, insert("x-entry", "v" * 20)
    for number in range(rounds):
        client.packet(client.frames(client.encoder_stream, entry)[0])
        table.encode(entry)
        table.exchanges(request_streams(1, number), table.request(2 * number + 2, b"\x80\x81"))
        table.acknowledge(wire.integer(4 * number, 7, 0x80))
        out.microseconds += 10_000
    table.quic.exchange(4 * rounds, REACHED)


@keyed(limit=TABLE_LIMIT)
def qpack_instruction_never_finished(out: Pcap) -> None:
    table = Table(out, 2**40)
    table.encode(wire.integer(2**39, 5, 0x40))
    for _ in range(20):
        table.encode(b"x" * MILLION)
    table.quic.exchange(0, REACHED)


@keyed(limit='"x-entry"', named_by="export")
def qpack_cancellations_over_unacknowledged_sections(out: Pcap) -> None:
    table = Table(out, 4096)
    table.encode(insert("x-entry", "v"))
    for first in range(0, 9000, 500):
        table.exchanges(request_streams(500, first), table.request(1))
    server, cancel = table.quic.server, wire.integer(4 * 9001, 6, 0x40)
    server.write(server.decoder_stream, cancel * (MILLION // 2))
    table.quic.exchange(4 * 9000, REACHED)
