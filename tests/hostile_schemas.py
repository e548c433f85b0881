"""Hostile protobuf schemas, from files and from reflection, and messages for them."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path

from hostile_inputs import MILLION, Pcap, attack, exchange, http2, literal, streams, wire
from hostile_messages import MESSAGES

REFLECTION = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo"
SYNTAX = 'syntax = "proto3"; package t;\n'
SERVICE = """
message Node {
  Node next = 1; string text = 2; repeated Node all = 3; repeated bool flags = 4;
}
service S { rpc Call(Node) returns (Node); }
"""
# The key of `Node.text` in the output shows that the schema was used.
TYPED = r'"json":\{"text":"reached"'

typed = functools.partial(attack, limit=TYPED, named_by=MESSAGES)
refused = functools.partial(attack, named_by=MESSAGES, is_refused=True, spared=())


def delimited(number: int, content: bytes) -> bytes:
    length, digits = len(content), bytearray([number << 3 | 2])
    while length >= 128:
        digits.append(length & 127 | 128)
        length >>= 7
    return bytes([*digits, length]) + content


REACHED = delimited(2, b"reached")


def calls(out: Pcap, answers: Iterable[tuple[str, bytes]] = ()) -> None:
    """A call for each path and response, and last one that is answered with `REACHED`."""
    tcp, grpc = http2(out), literal("content-type", "application/grpc")
    for stream, (path, message) in zip(streams(MILLION), [*answers, ("/t.S/Call", REACHED)]):
        body = b"\0" + len(message).to_bytes(4) + message
        exchange(tcp, stream, wire.get(path) + grpc, grpc + literal("grpc-status", "0"), body)


def source(text: Callable[[], str]) -> tuple[str, Callable[[Path], None]]:
    """One file with the service, and this text."""

    def write(path: Path) -> None:
        path.write_text(SYNTAX + text() + SERVICE)

    return "--proto", write


def folder(count: int, text: Callable[[int], str]) -> tuple[str, Callable[[Path], None]]:
    """The service's file, and so many others by number."""

    def write(path: Path) -> None:
        path.mkdir()
        (path / "service.proto").write_text(SYNTAX + SERVICE)
        for number in range(count):
            (path / f"{number}.proto").write_text(SYNTAX + text(number))

    return "--proto", write


def numbered(pattern: str, count: int) -> str:
    """Numbers above those that protobuf reserves."""
    return "".join(pattern.replace("#", str(number)) for number in range(20_000, 20_000 + count))


# Files


@refused(beside=source(lambda: "message M {" * 100_000 + "}" * 100_000), limit="recursion limit")
def proto_nested_declarations(out: Pcap) -> None:
    calls(out)


@typed(beside=source(lambda: "option (o) = " + "{a:" * 100_000 + "1" + "}" * 100_000 + ";"))
def proto_nested_option(out: Pcap) -> None:
    calls(out)


@typed(beside=source(lambda: numbered("message M# { M# m = 1; string s = 2; }\n", 3000)))
def proto_many_types(out: Pcap) -> None:
    calls(out)


@refused(
    beside=source(lambda: numbered("message M# {}\n", MILLION // 2)), limit="200,000 declarations"
)
def proto_huge_file(out: Pcap) -> None:
    calls(out)


@refused(beside=source(lambda: numbered("message M { X# x = 1; }\n", 2000)), limit="defined twice")
def proto_mistake_in_every_line(out: Pcap) -> None:
    calls(out)


@typed(beside=folder(2000, lambda n: f'import "{(n + 1) % 2000}.proto"; message M{n} {{}}'))
def proto_circle_of_imports(out: Pcap) -> None:
    calls(out)


@typed(beside=folder(60, lambda n: "".join(f'import public "{m}.proto";' for m in range(n))))
def proto_lattice_of_public_imports(out: Pcap) -> None:
    """The ways from the last file to the first double with each file."""
    calls(out)


# Messages


def nested(number: int, depth: int, inner: bytes = b"") -> bytes:
    return functools.reduce(lambda content, _: delimited(number, content), range(depth), inner)


@typed(beside=source(str), limit="limit of 100 nested messages")
def proto_recursive_message(out: Pcap) -> None:
    groups = b"\x0b" * MILLION + b"\x0c" * MILLION
    calls(out, [("/t.S/Call", groups), ("/t.S/Call", nested(1, 20_000))])


@typed(beside=source(str), limit="limit of 200,000 fields")
def proto_wide_messages(out: Pcap) -> None:
    """Deep down, fields far past the limit and just within it."""
    lists = [delimited(4, bytes(4 * MILLION)), delimited(3, b"") * 199_000, b"\x28\0" * 100_000]
    calls(out, [("/t.S/Call", nested(1, 90, fields)) for fields in lists])


# Reflection


def descriptor(name: str, *parts: bytes) -> bytes:
    return delimited(1, name.encode()) + b"".join(parts)


def reflect(out: Pcap, files: Iterable[bytes]) -> None:
    """The server tells of the service's file, and then of these."""
    optional_string = b"\x18\2\x20\1\x28\x09"
    node = descriptor("Node", delimited(2, descriptor("text", optional_string)))
    method = descriptor("Call", delimited(2, b".t.Node"), delimited(3, b".t.Node"))
    service = delimited(6, descriptor("S", delimited(2, method)))
    # Files are linked in the order of their names, and this one has to come before the limit.
    first = descriptor("+service.proto", delimited(2, b"t"), delimited(4, node), service)
    calls(out, [(REFLECTION, delimited(4, delimited(1, file))) for file in [first, *files]])


def empty_types(count: int) -> bytes:
    return b"".join(delimited(4, descriptor(f"M{number:x}")) for number in range(count))


@typed()
def reflection_of_tiny_types(out: Pcap) -> None:
    types = empty_types(5000)
    reflect(out, (descriptor(f"{n}.proto", delimited(2, b"p%d" % n), types) for n in range(160)))


@typed()
def reflection_of_empty_declarations(out: Pcap) -> None:
    reflect(out, [descriptor("empty.proto", delimited(4, b"") * 2 * MILLION)])


@typed()
def reflection_of_a_long_package(out: Pcap) -> None:
    """Each type's full name repeats the package's."""
    reflect(out, [descriptor("long.proto", delimited(2, b"p" * 100_000), empty_types(5000))])


@typed()
def reflection_of_public_imports(out: Pcap) -> None:
    """Each file passes on all that the two before it do."""

    def importer(number: int) -> bytes:
        imports = [delimited(3, b"%d.proto" % (number - back)) for back in (1, 2)]
        return descriptor(f"{number}.proto", *imports, b"\x50\0\x50\1")

    reflect(out, map(importer, range(5000)))


@typed()
def reflection_of_extensions(out: Pcap) -> None:
    """Each file extends a type that does not exist, so the pool has to be put back."""
    extension = delimited(7, descriptor("e", delimited(2, b".None"), b"\x18\1\x20\1\x28\x09"))
    files = [descriptor(f"x{number}.proto", extension) for number in range(3000)]
    reflect(out, [descriptor("types.proto", empty_types(10_000)), *files])
