"""Checks h2scope's QPACK encoder and decoder against ls-qpack, through `pylsqpack`.

Usage: python_qpack.py PATH_TO_H2SCOPE
"""

import os
import random
import struct
import subprocess
import sys
from pathlib import Path

import pylsqpack

Fields = list[tuple[bytes, bytes]]

CAPACITIES = [0, 40, 256, 4096, 65536]
NAMES = [b":method", b":path", b":status", b"cookie", b"etag", b"x-a", b"x-b", b"vary"]
VALUES = [b"", b"GET", b"/", b"200", b"a=1; b=2", "naïve".encode(), b"v" * 127, b"w" * 300]
BEST_OUTSIDE_SIZE = 55_844


def random_lists(rng: random.Random) -> list[Fields]:
    def pick(usual: list[bytes]) -> bytes:
        return rng.choice(usual) if rng.random() < 0.75 else b"%x" % rng.randrange(16 ** rng.randrange(1, 30))

    return [[(pick(NAMES), pick(VALUES)) for _ in range(rng.randrange(1, 12))] for _ in range(200)]


def to_qif(lists: list[Fields]) -> bytes:
    return b"".join(b"".join(b"%s\t%s\n" % field for field in fields) + b"\n" for fields in lists)


def run(binary: str, command: str, capacity: int, given: bytes) -> bytes:
    arguments = [binary, "hpack", command, "--codec", "qpack", "--interop", "-", "--table-size", str(capacity)]
    return subprocess.run(arguments, input=given, stdout=subprocess.PIPE, check=True).stdout


def their_decoding(file: bytes, capacity: int) -> bytes:
    decoder, lists, at = pylsqpack.Decoder(capacity, 100), [], 0
    while at < len(file):
        stream, length = struct.unpack_from(">QI", file, at)
        record, at = file[at + 12 : at + 12 + length], at + 12 + length
        if stream == 0:
            decoder.feed_encoder(record)
        else:
            lists.append(decoder.feed_header(stream, record)[1])
    return to_qif(lists)


def their_encoding(lists: list[Fields], capacity: int) -> bytes:
    """Each section stands in front of its insertions, so that it has to wait for them."""
    encoder, decoder = pylsqpack.Encoder(), pylsqpack.Decoder(capacity, 100)
    records = [(0, encoder.apply_settings(capacity, 100))]
    decoder.feed_encoder(records[0][1])
    for stream, fields in enumerate(lists, 1):
        instructions, section = encoder.encode(stream, fields)
        decoder.feed_encoder(instructions)
        encoder.feed_decoder(decoder.feed_header(stream, section)[0])
        records += [(stream, section), (0, instructions)]
    return b"".join(struct.pack(">QI", stream, len(record)) + record for stream, record in records)


def main(binary: str) -> None:
    for seed in range(6 * len(CAPACITIES)):
        lists, capacity = random_lists(random.Random(seed)), CAPACITIES[seed % len(CAPACITIES)]
        qif = to_qif(lists)
        assert their_decoding(run(binary, "encode", capacity, qif), capacity) == qif, seed
        assert run(binary, "decode", capacity, their_encoding(lists, capacity)) == qif, seed
    qif = (Path(os.environ["H2SCOPE_CORPUS"]) / "codecs/qpack/fb-req.qif").read_bytes()
    file = run(binary, "encode", 4096, qif)
    assert their_decoding(file, 4096) == qif
    assert len(file) <= BEST_OUTSIDE_SIZE, len(file)
    print(f"ls-qpack agrees in both directions; fb-req takes {len(file)} bytes")


if __name__ == "__main__":
    main(sys.argv[1])
