"""Hostile WebSocket messages and server-sent events, for hostile.py.

Most cases end with the message `REACHED`, which shows only if all before it was cut.
"""

import functools
import zlib

from hostile_inputs import MIB, MILLION, Connection, Pcap, attack, crowd, wire

MESSAGES = "export --per message"
REACHED = b'{"reached":1}'
CONTINUATION, TEXT, BINARY, PING = 0, 1, 2, 9
FINAL, COMPRESSED = 0x80, 0x40

cut = functools.partial(attack, limit="reached", named_by=MESSAGES)


def websocket(out: Pcap, number: int = 2) -> Connection:
    tcp = Connection(out, number).open()
    fields = b"Upgrade: websocket\r\nSec-WebSocket-Extensions: permessage-deflate\r\n\r\n"
    tcp.client.send(b"GET /socket HTTP/1.1\r\n" + fields)
    tcp.server.send(b"HTTP/1.1 101 Switching Protocols\r\n" + fields)
    return tcp


def frame(first: int, payload: bytes = b"") -> bytes:
    """A server's frame (RFC 6455 §5.2)."""
    if len(payload) < 126:
        return bytes([first, len(payload)]) + payload
    if len(payload) < 1 << 16:
        return bytes([first, 126]) + len(payload).to_bytes(2) + payload
    return bytes([first, 127]) + len(payload).to_bytes(8) + payload


def deflated(payload: bytes) -> bytes:
    """A compressed message (RFC 7692 §7.2.1)."""
    stream = zlib.compressobj(wbits=-15)
    packed = stream.compress(payload) + stream.flush(zlib.Z_SYNC_FLUSH)
    return frame(FINAL | COMPRESSED | BINARY, packed[:-4])


LAST = frame(FINAL | TEXT, REACHED)


@cut(limit="message limit")
def websocket_endless_fragments(out: Pcap) -> None:
    tcp = websocket(out)
    tcp.server.send(frame(TEXT) + frame(CONTINUATION) * MILLION)
    for _ in range(70):
        tcp.server.send(frame(CONTINUATION, b"a" * MILLION), mss=60_000)


@cut()
def websocket_tiny_frames(out: Pcap) -> None:
    websocket(out).server.send((frame(FINAL | TEXT) + frame(FINAL | PING)) * 150_000 + LAST)


@cut(limit="message limit")
def websocket_deflate_bombs(out: Pcap) -> None:
    websocket(out).server.send(deflated(b"a" * 64 * MIB) * 8)


@cut()
def websocket_final_blocks(out: Pcap) -> None:
    """Each empty final block ends the DEFLATE stream, and the next needs the full window."""
    tcp, final = websocket(out), b"\3\0"
    tcp.server.send(deflated(b"a" * MIB))
    tcp.server.send(frame(FINAL | COMPRESSED | BINARY, final * 2 * MILLION + b"\0"))
    tcp.server.send(frame(FINAL | COMPRESSED | BINARY, final + b"\0") * 100_000 + LAST)


@cut()
def websocket_frames_that_almost_chain(out: Pcap) -> None:
    """After a gap, each packet starts a message whose fragments never end."""
    tcp = websocket(out)
    tcp.server.packet(wire.ACK, bytes(50))
    for _ in range(3):
        tcp.server.send(frame(TEXT))
        tcp.server.send(frame(CONTINUATION) * 500_000, mss=40)
    tcp.server.send(LAST)


@cut(is_crowd=True)
def websocket_windows_in_many_connections(out: Pcap) -> None:
    """Each keeps a decoder, and claims a frame of 2**62 bytes. The sender's window is full."""
    bomb, endless = deflated(b"a" * 40_000), bytes([BINARY, 127]) + (2**62).to_bytes(8)
    for number in crowd(3000):
        websocket(out, number).server.send(bomb + LAST + endless)


@cut(limit="message limit")
def events_never_finished(out: Pcap) -> None:
    tcp = Connection(out, 2).open()
    tcp.client.send(b"GET /events HTTP/1.1\r\n\r\n")
    tcp.server.send(b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n")
    tcp.server.send(b":\n" * MILLION + b"data: " + b"a" * 40 * MIB + b"\n\n", mss=60_000)
