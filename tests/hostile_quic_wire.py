"""Writes QUIC version 1 that really decrypts (RFC 9000, RFC 9001), with HTTP/3 on it."""

import hashlib
import hmac
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from hostile_inputs import Pcap, wire

INITIAL_SALT = bytes.fromhex("38762cf7f55934b34d179ae6a4c80cadccbb7f0a")
NUMBER_BYTES, TAG_BYTES, SAMPLE_BYTES = 4, 16, 16
PAYLOAD_BYTES = 1350
PING = b"\x01"
# The numbers of the connections whose secrets `write_keys` gives.
KEYED = range(2, 6)

DATA, HEADERS, SETTINGS = 0, 1, 4
TABLE_CAPACITY, BLOCKED_STREAMS = 1, 7
# The prefix of a field section that uses no dynamic entry (RFC 9204 §4.5.1).
STATIC_ONLY = b"\0\0"
STATUS_200 = STATIC_ONLY + b"\xd9"


def varint(value: int) -> bytes:
    """RFC 9000 §16."""
    if value < 1 << 6:
        return bytes([value])
    if value < 1 << 14:
        return (value | 1 << 14).to_bytes(2)
    if value < 1 << 30:
        return (value | 2 << 30).to_bytes(4)
    return (value | 3 << 62).to_bytes(8)


def varints(*values: int) -> bytes:
    return b"".join(map(varint, values))


def prefixed(width: int, body: bytes) -> bytes:
    return len(body).to_bytes(width) + body


def stream_frame(stream: int, offset: int, data: bytes, is_last: bool = False) -> bytes:
    return varints(0x0E | is_last, stream, offset, len(data)) + data


def crypto_frame(offset: int, data: bytes) -> bytes:
    return varints(0x06, offset, len(data)) + data


def http3_frame(kind: int, payload: bytes) -> bytes:
    return varints(kind, len(payload)) + payload


def get_lines(path: str) -> bytes:
    """The field lines of a GET request, from the static table alone."""
    lines: bytes = b"\xd1\xd7\x50" + wire.string("api.example") + b"\x51" + wire.string(path)
    return lines


def request_streams(count: int, first: int = 0) -> range:
    return range(4 * first, 4 * (first + count), 4)


def expand_label(secret: bytes, label: str, length: int) -> bytes:
    """RFC 8446 §7.1, for at most one block of output."""
    info = length.to_bytes(2) + prefixed(1, f"tls13 {label}".encode()) + b"\0"
    return hmac.digest(secret, info + b"\1", "sha256")[:length]


def derived(purpose: str, number: int) -> bytes:
    return hashlib.sha256(f"{purpose} {number}".encode()).digest()


def write_keys(path: Path, numbers: Iterable[int] = KEYED) -> None:
    with path.open("w") as file:
        for number in numbers:
            random = derived("random", number).hex()
            for end in ("CLIENT", "SERVER"):
                file.write(f"{end}_TRAFFIC_SECRET_0 {random} {derived(end, number).hex()}\n")


class Keys:
    """Protects packets with AES-128-GCM (RFC 9001 §5)."""

    def __init__(self, secret: bytes) -> None:
        header_key = algorithms.AES(expand_label(secret, "quic hp", 16))
        self.masks = Cipher(header_key, modes.ECB()).encryptor()
        self.use(secret)

    def use(self, secret: bytes) -> None:
        self.secret = secret
        self.cipher = AESGCM(expand_label(secret, "quic key", 16))
        self.iv = int.from_bytes(expand_label(secret, "quic iv", 12))

    def seal(self, header: bytes, number: int, frames: bytes) -> bytes:
        """`header` ends in front of the packet number."""
        nonce = (self.iv ^ number).to_bytes(12)
        sealed = self.cipher.encrypt(nonce, frames, header + number.to_bytes(NUMBER_BYTES))
        mask = self.masks.update(sealed[:SAMPLE_BYTES])
        first = header[0] ^ (mask[0] & (0x0F if header[0] & 0x80 else 0x1F))
        masked = number ^ int.from_bytes(mask[1 : 1 + NUMBER_BYTES])
        return bytes([first]) + header[1:] + masked.to_bytes(NUMBER_BYTES) + sealed


class End:
    """One end of a QUIC connection."""

    peer: "End"

    def __init__(self, out: Pcap, role: str, number: int, address: bytes, port: int) -> None:
        self.out, self.role, self.connection = out, role, number
        self.address, self.port = address, port
        self.id = derived(f"{role} id", number)[:8]
        self.first_id = derived("first id", number)[:8]
        self.packet_number = self.initial_number = self.key_phase = 0
        self.offsets: dict[int, int] = {}
        self.control_stream = 2 if role == "CLIENT" else 3
        self.encoder_stream = self.control_stream + 4
        self.decoder_stream = self.control_stream + 8
        self.keys: Keys

    def datagram(self, payload: bytes) -> None:
        body = wire.udp(self.port, self.peer.port, payload)
        self.out.write(wire.ipv4(self.address, self.peer.address, wire.UDP, body))

    def initial(self, frames: bytes) -> None:
        secret = hmac.digest(INITIAL_SALT, self.first_id, "sha256")
        keys = Keys(expand_label(secret, f"{self.role.lower()} in", 32))
        destination = self.first_id if self.role == "CLIENT" else self.peer.id
        header = b"\xc3\0\0\0\1" + prefixed(1, destination) + prefixed(1, self.id) + b"\0"
        header += varint(NUMBER_BYTES + len(frames) + TAG_BYTES)
        self.datagram(keys.seal(header, self.initial_number, frames))
        self.initial_number += 1

    def hello(self) -> None:
        if self.role == "CLIENT":
            alpn = b"\0\x10" + prefixed(2, prefixed(2, b"\2h3"))
            kind, rest = b"\1", b"\0\2\x13\1\1\0" + prefixed(2, alpn)
        else:
            kind, rest = b"\2", b"\x13\1\0\0\0"
        body = b"\3\3" + derived("random", self.connection) + b"\0" + rest
        self.initial(crypto_frame(0, kind + prefixed(3, body)))

    def packet(self, frames: bytes) -> bytes:
        """The next 1-RTT packet, which the caller may write, hold back or drop."""
        header = bytes([0x43 | self.key_phase << 2]) + self.peer.id
        self.packet_number += 1
        return self.keys.seal(header, self.packet_number - 1, frames)

    def update_keys(self) -> None:
        self.keys.use(expand_label(self.keys.secret, "quic ku", 32))
        self.key_phase ^= 1

    def send(self, frames: Iterable[bytes]) -> None:
        """As many frames in each packet as fit."""
        payload = bytearray()
        for frame in frames:
            if payload and len(payload) + len(frame) > PAYLOAD_BYTES:
                self.datagram(self.packet(bytes(payload)))
                payload.clear()
            payload += frame
        self.datagram(self.packet(bytes(payload)))

    def frames(self, stream: int, data: bytes, is_last: bool = False) -> list[bytes]:
        """The frames that go on with a stream."""
        offset = self.offsets.get(stream, 0)
        self.offsets[stream] = offset + len(data)
        starts = range(0, len(data), PAYLOAD_BYTES)
        return [
            stream_frame(
                stream, offset + at, data[at : at + PAYLOAD_BYTES], is_last and at == starts[-1]
            )
            for at in starts
        ]

    def write(self, stream: int, data: bytes, is_last: bool = False) -> None:
        self.send(self.frames(stream, data, is_last))

    def acknowledge(self) -> None:
        """Acknowledges all that the peer has sent, whether or not it was captured."""
        largest = self.peer.packet_number - 1
        self.send([varints(0x02, largest, 0, 0, largest)])


class Quic:
    """Each `number` has a client address and port, ids and secrets of its own."""

    def __init__(self, out: Pcap, number: int = KEYED[0]) -> None:
        host, port = divmod(number, 20_000)
        self.client = End(out, "CLIENT", number, bytes([10, 1, 0, host + 1]), 32_768 + port)
        self.server = End(out, "SERVER", number, wire.SERVER_ADDRESS, 443)
        self.client.peer, self.server.peer = self.server, self.client

    def open(self, capacity: int = 4096) -> Self:
        """Both hellos, and HTTP/3's control, encoder and decoder streams."""
        settings = http3_frame(SETTINGS, varints(TABLE_CAPACITY, capacity, BLOCKED_STREAMS, 2**30))
        for end in (self.client, self.server):
            end.hello()
        for end in (self.client, self.server):
            end.keys = Keys(derived(end.role, end.connection))
            end.write(end.control_stream, b"\0" + settings)
            end.write(end.encoder_stream, b"\2")
            end.write(end.decoder_stream, b"\3")
        return self

    def exchange(self, stream: int, path: str) -> None:
        self.client.write(stream, http3_frame(HEADERS, STATIC_ONLY + get_lines(path)), True)
        self.server.write(stream, http3_frame(HEADERS, STATUS_200), True)
        self.client.acknowledge()
        self.server.acknowledge()
