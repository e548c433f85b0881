"""Checks that h2scope and tshark find the same fields in the same packets of captures/.

Usage: tshark.py PATH_TO_H2SCOPE
"""

import sys
import tempfile
from typing import NamedTuple
from xml.etree import ElementTree

import samples


class Field(NamedTuple):
    connection: int
    # tshark shows a block's fields as its frames arrive, and h2scope when the block is whole.
    packets: range
    stream: int
    name: bytes
    value: bytes


def ours(binary: str, arguments: list[str]) -> list[Field]:
    def exact(field: dict[str, str], key: str) -> bytes:
        return bytes.fromhex(field[f"{key}_hex"]) if f"{key}_hex" in field else field[key].encode()

    fields = []
    for block in samples.records(binary, "export", "--explain", *arguments):
        place = block["connection"], range(block["first_packet"], block["packet"] + 1), block["stream"]
        if block["kind"] != "upgrade_request":
            fields += [Field(*place, exact(it, "name"), exact(it, "value")) for it in block["headers"]]
    return fields


def hints(binary: str, arguments: list[str]) -> list[str]:
    """What tshark has to be told before it finds the HTTP/2."""
    command = []
    for connection in samples.records(binary, "export", "--per", "connection", *arguments):
        if "tls" in connection:
            command += ["-o", f"tls.keylog_file:{arguments[-1]}"]
        elif not connection["upgraded"]:
            command += ["-d", f"tcp.port=={connection['server'].rsplit(':', 1)[1]},http2"]
    return command


def theirs(binary: str, arguments: list[str]) -> list[Field]:
    command = ["tshark", "-n", "-r", arguments[0], "-Y", "http2.header", "-T", "pdml"]
    command += hints(binary, arguments)
    fields = []
    for packet in ElementTree.fromstring(samples.output(*command)).iter("packet"):
        numbers, name = {}, b""
        for node in packet.iter("field"):
            key = node.get("name")
            if key in ("tcp.stream", "frame.number", "http2.streamid"):
                numbers[key] = int(node.attrib["show"])
            elif key == "http2.header.name":
                name = bytes.fromhex(node.get("value", ""))
            elif key == "http2.header.value":
                packets = range(numbers["frame.number"], numbers["frame.number"] + 1)
                place = numbers["tcp.stream"], packets, numbers["http2.streamid"]
                fields.append(Field(*place, name, bytes.fromhex(node.get("value", ""))))
    return fields


def check_exported_pdus(binary: str, arguments: list[str]) -> None:
    """Wireshark exports a frame that spans segments several times. It must still count once."""
    is_tls = "--keylog" in arguments
    options = ["-U", "OSI layer 7" if is_tls else "OSI layer 4", *hints(binary, arguments)]
    with tempfile.NamedTemporaryFile() as pdus:
        samples.output("tshark", "-n", "-r", arguments[0], *options, "-w", pdus.name)
        found, expected = ours(binary, [pdus.name]), ours(binary, arguments)
    nowhere = range(0)
    found, expected = ([f._replace(packets=nowhere) for f in it] for it in (found, expected))
    assert found == expected, f"the exported PDUs of {arguments[0]} give other fields"


def main(binary: str) -> None:
    for arguments in samples.own():
        found, expected = ours(binary, arguments), theirs(binary, arguments)
        for mine, other in zip(found, expected):
            agrees = other.packets[0] in mine.packets and mine._replace(packets=other.packets) == other
            assert agrees, f"{arguments[0]}: h2scope has {mine}, tshark has {other}"
        assert len(found) == len(expected) > 0, f"{arguments[0]}: {len(found)}, {len(expected)}"
        check_exported_pdus(binary, arguments)
        print(f"{len(found):5} fields agree in {arguments[0]}")


if __name__ == "__main__":
    main(sys.argv[1])
