"""Hostile HTTP/1.x, for hostile.py.

Each case ends with a request for `REACHED` on the connection that it attacks. It shows in the
output only if the reader kept its place, or found it again.
"""

import functools

from hostile_inputs import MILLION, Connection, Pcap, attack, wire

REACHED = "/http1/reached"
GET = b"GET / HTTP/1.1\r\n\r\n"
NO_CONTENT = b"HTTP/1.1 204 No Content\r\n\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
LAST_CHUNK = b"0\r\n\r\n"

followed = functools.partial(attack, reached=REACHED)


def exchange(tcp: Connection, path: str = REACHED) -> None:
    tcp.client.send(f"GET {path} HTTP/1.1\r\nHost: api.example\r\n\r\n".encode())
    tcp.server.send(NO_CONTENT)


def http1(out: Pcap) -> Connection:
    """A connection that has shown its protocol."""
    tcp = Connection(out, 2).open()
    exchange(tcp, "/")
    return tcp


@followed(limit="limit of 1024 pipelined requests")
def http1_pipelining_flood(out: Pcap) -> None:
    tcp = http1(out)
    tcp.client.send(GET * 50_000)
    tcp.server.send(NO_CONTENT * 50_000)
    exchange(tcp)


@followed()
def http1_pipeline_kept_full(out: Pcap) -> None:
    """Just within the limit, so that each response is paired."""
    tcp = http1(out)
    for _ in range(50):
        tcp.client.send(GET * 1000)
        tcp.server.send(NO_CONTENT * 1000)
    exchange(tcp)


@followed()
def http1_endless_interim_responses(out: Pcap) -> None:
    tcp = http1(out)
    tcp.client.send(GET)
    tcp.server.send(b"HTTP/1.1 103 \r\n\r\n" * 200_000 + NO_CONTENT)
    exchange(tcp)


@followed()
def http1_tiny_chunks(out: Pcap) -> None:
    tcp = http1(out)
    tcp.client.send(GET)
    tcp.server.send(CHUNKED + b"1\r\n.\r\n" * MILLION + LAST_CHUNK)
    exchange(tcp)


@followed(limit="size line passes the limit")
def http1_endless_chunk_extension(out: Pcap) -> None:
    tcp = http1(out)
    tcp.client.send(GET)
    tcp.server.send(CHUNKED + b"1" + b";a=b" * 5 * MILLION + b"\r\n.\r\n" + LAST_CHUNK)
    exchange(tcp)


@followed(limit="start line passes the limit")
def http1_start_lines_around_the_limit(out: Pcap) -> None:
    """The line's end comes in the segment that passes the limit, or in a later one."""
    tcp = http1(out)
    for length in range(65_000, 70_000, 100):
        exchange(tcp, "/" + "a" * length)
    exchange(tcp)


@followed(limit="trailers pass the limit")
def http1_endless_folds_and_trailers(out: Pcap) -> None:
    tcp = http1(out)
    tcp.client.send(b"GET / HTTP/1.1\r\na: b\r\n" + b" c\n" * MILLION + b"\r\n")
    tcp.server.send(CHUNKED + b"0\r\n" + b"a:\n" * 3 * MILLION + b"\r\n")
    exchange(tcp)


@followed(limit="gap")
def http1_heads_that_almost_chain(out: Pcap) -> None:
    """After each gap, every head leads through all later ones to a break."""
    tcp = http1(out)
    tcp.client.send(GET)
    for _ in range(12):
        tcp.server.packet(wire.ACK, bytes(50))
        tcp.server.send(NO_CONTENT * 4000 + b"\0", mss=10 * len(NO_CONTENT))
    exchange(tcp)


@followed(limit="gap")
def http1_turns_while_the_place_is_lost(out: Pcap) -> None:
    """Each byte of the peer is an occasion to search all that is held."""
    tcp = http1(out)
    tcp.client.send(b"PUT / HTTP/1.1\r\nContent-Length: 60000\r\n\r\n")
    tcp.server.packet(wire.ACK, bytes(50))
    tcp.server.send(b"HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\n" + b"HTTP/1." * 15_000)
    for _ in range(60_000):
        tcp.client.send(b".")
        tcp.server.send(b"H")
    exchange(tcp)


@followed()
def http1_tunnels_in_tunnels(out: Pcap) -> None:
    tcp = http1(out)
    for _ in range(30_000):
        tcp.client.send(b"CONNECT api.example:80 HTTP/1.1\r\n\r\n")
        tcp.server.send(b"HTTP/1.1 200 OK\r\n\r\n")
    exchange(tcp)
