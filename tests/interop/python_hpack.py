"""Checks h2scope's RFC 7541 encoder and decoder against Python's `hpack`.

Usage: python_hpack.py PATH_TO_H2SCOPE
"""

import json
import random
import subprocess
import sys

import hpack

Fields = list[tuple[bytes, bytes]]

STORIES = 60
BLOCKS = 40
TABLE_SIZES = [0, 40, 256, 4096, 65536]
NAMES = [b":method", b":path", b":status", b"cookie", b"etag", b"x-a", b"x-b", b"Upper"]
VALUES = [b"", b"GET", b"/", b"200", b"a=1; b=2", "naïve".encode(), b"v" * 127, b"v" * 5000]


def random_fields(rng: random.Random) -> Fields:
    """Names and values that return, with duplicates, oversized entries and any bytes."""

    def pick(usual: list[bytes]) -> bytes:
        return rng.choice(usual) if rng.random() < 0.75 else rng.randbytes(rng.randrange(1, 40))

    return [(pick(NAMES), pick(VALUES)) for _ in range(rng.randrange(14))]


def run(binary: str, command: str, cases: list[dict]) -> list[dict]:
    """The cases of a story after `hpack encode` or `hpack decode`."""
    story = json.dumps({"cases": cases}).encode()
    arguments = [binary, "hpack", command, "--story", "-"]
    done = subprocess.run(arguments, input=story, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)["cases"]


def fields_of(case: dict) -> Fields:
    listed, convert = case["headers"], str.encode
    if "headers_hex" in case:
        listed, convert = case["headers_hex"], bytes.fromhex
    return [(convert(name), convert(value)) for field in listed for name, value in field.items()]


def check_story(binary: str, seed: int) -> None:
    rng = random.Random(seed)
    lists = [random_fields(rng) for _ in range(BLOCKS)]
    sizes = [rng.choice(TABLE_SIZES) if rng.random() < 0.1 else None for _ in lists]

    cases = [
        {"header_table_size": size, "headers_hex": [{n.hex(): v.hex()} for n, v in fields]}
        for size, fields in zip(sizes, lists)
    ]
    decoder = hpack.Decoder(max_header_list_size=1 << 20)
    for size, fields, case in zip(sizes, lists, run(binary, "encode", cases), strict=True):
        if size is not None:
            # Only the ceiling: the block itself has to change the table's size.
            decoder.max_allowed_table_size = size
        if decoder.decode(bytes.fromhex(case["wire"]), raw=True) != fields:
            sys.exit(f"seed {seed}: Python reads other fields from {case['wire']}")

    encoder, cases = hpack.Encoder(), []
    for size, fields in zip(sizes, lists):
        if size is not None:
            encoder.header_table_size = size
        wire = encoder.encode(fields, huffman=rng.random() < 0.5)
        cases.append({"header_table_size": size, "wire": wire.hex()})
    for fields, case in zip(lists, run(binary, "decode", cases), strict=True):
        if fields_of(case) != fields:
            sys.exit(f"seed {seed}: h2scope reads other fields from {case['wire']}")


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for seed in range(STORIES):
        check_story(sys.argv[1], seed)
    print(f"hpack {hpack.__version__} agrees on {STORIES * BLOCKS} blocks in each direction")


if __name__ == "__main__":
    main()
