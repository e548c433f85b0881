"""Hostile QUIC and HTTP/3 frames, for hostile.py.

Each case has a request for `REACHED`, most at the end of the connection that they attack. It shows
in the output only if that connection's packets were decrypted to the last.
"""

import functools
import random

from hostile_inputs import MILLION, Pcap, attack, crowd, wire
from hostile_quic_wire import (
    DATA,
    HEADERS,
    PING,
    STATIC_ONLY,
    Quic,
    crypto_frame,
    get_lines,
    http3_frame,
    prefixed,
    request_streams,
    stream_frame,
    varints,
    write_keys,
)

REACHED = "/quic/reached"
CONNECTIONS = "export --per connection"
GET = http3_frame(HEADERS, STATIC_ONLY + get_lines("/"))

keyed = functools.partial(attack, beside=("--keylog", write_keys), reached=REACHED)
large_key_log = ("--keylog", functools.partial(write_keys, numbers=crowd(10_000)))


@keyed(is_crowd=True, limit=r'"connection":1000014999\b', named_by=CONNECTIONS)
def quic_initial_flood(out: Pcap) -> None:
    for number in range(100, 15_100):
        Quic(out, number).client.hello()
    Quic(out).open().exchange(0, REACHED)


@keyed(is_crowd=True, limit=r'"connection":1000000999\b', named_by=CONNECTIONS)
def quic_hellos_full_of_holes(out: Pcap) -> None:
    pieces = b"".join(crypto_frame(offset, b"\1") for offset in range(2, 8000, 2))
    for number in range(100, 1100):
        Quic(out, number).client.initial(pieces)
    Quic(out).open().exchange(0, REACHED)


@keyed(is_crowd=True, limit=r'"connection":1000002999\b', named_by=CONNECTIONS)
def quic_one_id_for_all(out: Pcap) -> None:
    """Each short packet may belong to any of the connections."""
    for number in range(100, 3100):
        quic = Quic(out, number)
        quic.client.id = quic.server.id = b"the same"
        quic.client.hello()
        quic.server.hello()
    rng = random.Random(1)
    for number in range(6000, 21_000):
        Quic(out, number).client.datagram(b"\x43the same" + rng.randbytes(40))
    Quic(out).open().exchange(0, REACHED)


@keyed()
def quic_connection_id_flood(out: Pcap) -> None:
    quic, last = Quic(out).open(), 150_000
    quic.server.send(
        varints(0x18, number, 0) + prefixed(1, number.to_bytes(8)) + bytes(16)
        for number in range(1, last + 1)
    )
    quic.server.id = last.to_bytes(8)
    quic.exchange(0, REACHED)


@keyed()
def quic_migration_in_every_packet(out: Pcap) -> None:
    quic = Quic(out).open()
    for number in range(50_000):
        quic.client.address = (0x0B00_0000 + number).to_bytes(4)
        quic.client.send([PING])
    quic.exchange(0, REACHED)


@keyed()
def quic_key_update_in_every_packet(out: Pcap) -> None:
    quic = Quic(out).open()
    for _ in range(5000):
        for end in (quic.client, quic.server):
            end.update_keys()
            end.send([PING])
    quic.exchange(0, REACHED)


@keyed(limit="limit on open streams", is_wide=True)
def quic_streams_never_finished(out: Pcap) -> None:
    quic, count = Quic(out).open(), 50_000
    quic.client.send(stream_frame(stream, 0, GET) for stream in request_streams(count))
    quic.exchange(4 * count, REACHED)


@keyed()
def quic_streams_of_unknown_type(out: Pcap) -> None:
    """Every other stream number is left out, so those seen never merge into a range."""
    quic = Quic(out).open()
    quic.client.send(stream_frame(14 + 8 * n, 0, b"\x21", n % 2 == 0) for n in range(100_000))
    quic.exchange(0, REACHED)


@keyed(limit="gap")
def quic_sparse_stream_offsets(out: Pcap) -> None:
    quic = Quic(out).open()
    quic.client.write(0, GET + varints(DATA, 2**61))
    quic.client.send(stream_frame(0, n << 40, b".") for n in range(150_000, 0, -1))
    quic.exchange(4, REACHED)


@keyed(limit="gap", is_wide=True)
def quic_holes_in_many_streams(out: Pcap) -> None:
    quic, count = Quic(out).open(), 60_000
    quic.client.send(stream_frame(stream, 2**50, b".") for stream in request_streams(count))
    quic.exchange(4 * count, REACHED)


@keyed()
def quic_huge_ack_ranges(out: Pcap) -> None:
    """Every other packet number is sent. ACKs name all numbers, or hundreds of single ones."""
    quic = Quic(out).open()
    for _ in range(20_000):
        quic.client.packet_number += 1
        quic.client.send([PING])
    largest = quic.client.packet_number - 1
    singles = varints(0x02, largest, 0, 600, 0) + bytes(2 * 600)
    quic.server.send([singles] * 5000)
    quic.server.send([varints(0x02, 2**62 - 1, 0, 0, 2**62 - 1)] * 200_000)
    quic.exchange(0, REACHED)


@keyed(beside=large_key_log)
def quic_strays_with_a_large_key_log(out: Pcap) -> None:
    """Flows without a handshake, on which any of 20,000 secrets might fit."""
    Quic(out).open().exchange(0, REACHED)
    rng = random.Random(1)
    for number in range(20_000, 29_000):
        quic = Quic(out, number)
        for end in (quic.client, quic.server) * 4:
            end.datagram(b"\x43" + end.peer.id + rng.randbytes(100))


@keyed(beside=large_key_log)
def quic_noise_on_a_connection(out: Pcap) -> None:
    """Each packet that does not open may have a far number, or a later key."""
    quic, rng = Quic(out).open(), random.Random(1)
    for number in range(30_000):
        quic.client.datagram(b"\x43" + quic.server.id + rng.randbytes(200))
        if number % 10 == 0:
            quic.client.send([PING])
    quic.exchange(0, REACHED)


@keyed()
def http3_empty_frames(out: Pcap) -> None:
    quic, reserved = Quic(out).open(), http3_frame(0x21, b"")
    quic.client.write(0, GET + (http3_frame(DATA, b"") + reserved) * (MILLION // 4), True)
    quic.client.write(quic.client.control_stream, reserved * (MILLION // 2))
    quic.exchange(4, REACHED)


@keyed(limit="limit on open streams")
def http3_heads_never_finished(out: Pcap) -> None:
    quic, count = Quic(out).open(), 70
    start = (
        varints(HEADERS, 2**40) + STATIC_ONLY + get_lines("/") + b"\x21x" + wire.integer(2**21, 7)
    )
    for stream in request_streams(count):
        quic.client.write(stream, start + b"v" * MILLION)
    quic.exchange(4 * count, REACHED)
