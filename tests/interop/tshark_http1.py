"""Checks that h2scope and tshark find the same HTTP/1.x heads in a recording of real programs.

Usage: tshark_http1.py PATH_TO_H2SCOPE
"""

import sys
from collections import defaultdict
from xml.etree import ElementTree

import samples

CAPTURE = str(samples.ROOT / "tests/data/http1/proxy.pcap")
PSEUDO = {"http.request.method": ":method", "http.request.uri": ":path", "http.response.code": ":status"}

Head = list[tuple[str, str]]
# By connection, and by whether they are requests.
Heads = dict[tuple[int, bool], list[Head]]


def ours(binary: str) -> Heads:
    heads: Heads = defaultdict(list)
    for block in samples.records(binary, "export", CAPTURE):
        if block["kind"] != "trailers":
            fields = [(field["name"], field["value"]) for field in block["headers"]]
            heads[block["connection"], block["kind"] == "request"].append(fields)
    return heads


def head_of(message: ElementTree.Element) -> Head:
    pseudo, fields = [], []
    for node in message.iter("field"):
        key = node.get("name", "")
        if key in PSEUDO:
            pseudo.append((PSEUDO[key], node.attrib["show"]))
        elif key in ("http.request.line", "http.response.line"):
            name, value = bytes.fromhex(node.attrib["value"]).decode().split(":", 1)
            if name.lower() == "host":
                pseudo.append((":authority", value.strip()))
            elif name != "X-Sum":  # tshark lists a trailer among the fields of the head.
                fields.append((name.lower(), value.strip()))
    return pseudo + fields


def theirs() -> Heads:
    heads: Heads = defaultdict(list)
    command = ["tshark", "-n", "-r", CAPTURE, "-d", "tcp.port==3000,http", "-Y", "http", "-T", "pdml"]
    for packet in ElementTree.fromstring(samples.output(*command)).iter("packet"):
        (connection,) = (int(it.attrib["show"]) for it in packet.findall(".//*[@name='tcp.stream']"))
        for head in filter(None, map(head_of, packet.findall("proto[@name='http']"))):
            heads[connection, head[0][0] == ":method"].append(head)
    return heads


def main(binary: str) -> None:
    found, expected = ours(binary), theirs()
    for key in sorted(found.keys() | expected.keys()):
        assert found[key] == expected[key], f"h2scope has {found[key]}, tshark has {expected[key]}"
    count = sum(map(len, found.values()))
    assert count > 0
    print(f"{count:5} heads agree in {CAPTURE}")


if __name__ == "__main__":
    main(sys.argv[1])
