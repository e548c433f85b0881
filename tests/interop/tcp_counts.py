"""Checks h2scope's counts of TCP's troubles against tshark's, for each end of each connection.

Usage: tcp_counts.py PATH_TO_H2SCOPE [CAPTURE...]
"""

import sys
from collections import Counter

import samples

# The two draw the line between a retransmission and reordering differently, so those are summed.
KINDS = {
    "sent_again": ["retransmission", "out_of_order"],
    "duplicate_acks": ["duplicate_ack_num"],
    "zero_windows": ["zero_window"],
}


def ours(binary: str, capture: str) -> tuple[Counter[tuple[int, str, str]], set[int]]:
    counts: Counter[tuple[int, str, str]] = Counter()
    records = samples.records(binary, "export", "--per", "connection", capture)
    for record in records:
        for end in ("client", "server"):
            tcp = record[f"from_{end}"]["tcp"]
            tcp["sent_again"] = tcp["retransmissions"] + tcp["reordered"]
            for kind in KINDS:
                counts[record["connection"], record[end].rsplit(":", 1)[1], kind] += tcp[kind]
    return +counts, {record["connection"] for record in records}


def theirs(capture: str, connections: set[int]) -> Counter[tuple[int, str, str]]:
    counts: Counter[tuple[int, str, str]] = Counter()
    for kind, names in KINDS.items():
        wanted = " || ".join(f"tcp.analysis.{name}" for name in names)
        command = ["tshark", "-n", "-r", capture, "-Y", wanted, "-T", "fields"]
        for line in samples.output(*command, "-e", "tcp.stream", "-e", "tcp.srcport").splitlines():
            connection, port = line.split()
            counts[int(connection), port, kind] += int(connection) in connections
    return +counts


def main(binary: str, captures: list[str]) -> None:
    for capture in captures or [arguments[0] for arguments in samples.own()]:
        found, connections = ours(binary, capture)
        expected = theirs(capture, connections)
        assert found == expected, f"{capture}: h2scope has {found}, tshark has {expected}"
        print(f"{found.total():5} marked segments agree in {capture}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
