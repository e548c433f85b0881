"""Writes traffic that no program sent, for the benchmark and for hostile inputs.

Checksums are left 0, as on a host that offloads them.

    with pcap(Path("out.pcap")) as out:
        tcp = Connection(out, number=0).open()
        tcp.client.send(OPENING + frame(HEADERS, END_HEADERS | END_STREAM, 1, get("/")))
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Self

DATA, HEADERS, RST_STREAM, SETTINGS = 0, 1, 3, 4
PING, GOAWAY, WINDOW_UPDATE, CONTINUATION = 6, 7, 8, 9
END_STREAM, END_HEADERS = 0x01, 0x04
FIN, SYN, PSH, ACK = 0x01, 0x02, 0x08, 0x10
IP_IN_IP, TCP, UDP = 4, 6, 17

FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262144, 1)
RECORD_HEADER = struct.Struct("<IIII")
ETHERNET = bytes.fromhex("020000000002 020000000001 0800")
SERVER_ADDRESS = bytes([192, 0, 2, 80])
MSS = 1460
MAX_FRAME_SIZE = 16384


def frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return len(payload).to_bytes(3, "big") + struct.pack(">BBI", kind, flags, stream) + payload


PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
OPENING = PREFACE + frame(SETTINGS, 0, 0)
SETTINGS_ACK = frame(SETTINGS, 1, 0)


def integer(value: int, prefix_bits: int, pattern: int = 0) -> bytes:
    """RFC 7541 §5.1."""
    limit = (1 << prefix_bits) - 1
    if value < limit:
        return bytes([pattern | value])
    out, value = [pattern | limit], value - limit
    while value >= 128:
        out.append(value % 128 + 128)
        value //= 128
    return bytes([*out, value])


def string(text: str) -> bytes:
    return integer(len(text.encode()), 7) + text.encode()


def literal(name: str, value: str, insert: bool = False) -> bytes:
    return (b"\x40" if insert else b"\x00") + string(name) + string(value)


def get(path: str) -> bytes:
    """The header block of a GET request, which leaves the dynamic table alone."""
    return b"\x82\x86\x01" + string("api.example") + b"\x04" + string(path)


STATUS_200 = b"\x88"


def ipv4(src: bytes, dst: bytes, protocol: int, body: bytes, ident: int = 0, flags: int = 0) -> bytes:
    fields = (0x45, 0, 20 + len(body), ident, flags, 64, protocol, 0, src, dst)
    return struct.pack(">BBHHHBBH4s4s", *fields) + body


def udp(src_port: int, dst_port: int, body: bytes) -> bytes:
    return struct.pack(">HHHH", src_port, dst_port, 8 + len(body), 0) + body


@dataclass
class Pcap:
    file: BinaryIO
    microseconds: int = 1_767_607_200_000_000

    def write(self, ip_packet: bytes) -> None:
        self.microseconds += 10
        size = len(ETHERNET) + len(ip_packet)
        header = RECORD_HEADER.pack(*divmod(self.microseconds, 1_000_000), size, size)
        self.file.write(header + ETHERNET + ip_packet)


@contextmanager
def pcap(path: Path) -> Iterator[Pcap]:
    with path.open("wb") as file:
        file.write(FILE_HEADER)
        yield Pcap(file)


class End:
    """One end of a TCP connection."""

    peer: "End"

    def __init__(self, out: Pcap, address: bytes, port: int, seq: int) -> None:
        self.out, self.address, self.port, self.seq = out, address, port, seq

    def packet(self, flags: int, payload: bytes = b"") -> bytes:
        """The next packet, which the caller may write, hold back or drop."""
        ack = self.peer.seq if flags & ACK else 0
        fields = (self.port, self.peer.port, self.seq, ack, 0x50, flags, 65535, 0, 0)
        self.seq = (self.seq + len(payload) + bool(flags & (SYN | FIN))) % 2**32
        segment = struct.pack(">HHIIBBHHH", *fields) + payload
        return ipv4(self.address, self.peer.address, TCP, segment)

    def signal(self, flags: int) -> None:
        self.out.write(self.packet(flags))

    def send(self, payload: bytes, mss: int = MSS) -> None:
        for start in range(0, len(payload), mss):
            self.out.write(self.packet(PSH | ACK, payload[start : start + mss]))


class Connection:
    """Each `number` has a client address and port of its own."""

    def __init__(self, out: Pcap, number: int, port: int = 80) -> None:
        host, client_port = divmod(number, 20_000)
        address = bytes([10, 0, *divmod(host + 1, 256)])
        self.client = End(out, address, 32_768 + client_port, number * 2_654_435_761 % 2**32)
        self.server = End(out, SERVER_ADDRESS, port, (number + 1) * 2_246_822_519 % 2**32)
        self.client.peer, self.server.peer = self.server, self.client

    def open(self) -> Self:
        self.client.signal(SYN)
        self.server.signal(SYN | ACK)
        self.client.signal(ACK)
        return self

    def close(self) -> None:
        self.client.signal(FIN | ACK)
        self.server.signal(FIN | ACK)
        self.client.signal(ACK)
