"""Has tshark read our pcapng back with no key log, and checks `extract` against `export --bodies`.

Usage: sharing.py PATH_TO_H2SCOPE
"""

import base64
import gzip
import hashlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import samples

PACKET = ["frame.time_epoch", "frame.len", "frame.md5_hash"]


def tshark(capture, fields, *more):
    options = ["-o", "frame.generate_md5_hash:TRUE", "-T", "fields", "-E", "aggregator=\x01"]
    columns = [word for field in fields for word in ("-e", field)]
    text = samples.output("tshark", "-n", "-r", str(capture), *options, *columns, *more)
    return [line.split("\t") for line in text.split("\n") if line]


def blocks(binary, *arguments):
    records = samples.records(binary, "export", *arguments)
    return [(it["src"], it["stream"], it["time"], it["headers"]) for it in records]


def one_connection_of_many(binary, folder):
    """From a compressed pipe, with a stranger's secret in the key log."""
    captures = samples.ROOT / "captures"
    merged, small, keys = folder / "all.pcapng", folder / "small.pcapng", folder / "all.keys"
    samples.output("mergecap", "-w", str(merged), *map(str, sorted(captures.glob("*.pcap"))))
    stranger = "ab" * 48
    keys.write_text(f"{(captures / 'tls.keys').read_text()}CLIENT_RANDOM {'cd' * 32} {stranger}\n")
    reading = [str(merged), "--keylog", str(keys)]
    connections = samples.records(binary, "export", *reading, "--per", "connection")
    number = next(it["connection"] for it in connections if it.get("tls"))
    chosen = ["--filter", f"connection == {number}"]
    subprocess.run(
        [binary, "export", "-", *reading[1:], *chosen, "--with-secrets", "-o", str(small)],
        input=gzip.compress(merged.read_bytes(), 1),
        capture_output=True,
        check=True,
    )
    assert stranger.encode() not in small.read_bytes()
    expected = blocks(binary, *reading, *chosen)
    assert expected and blocks(binary, str(small)) == expected

    rows = tshark(small, [*PACKET, "frame.comment", "http2.headers.path"])
    assert [row[:3] for row in rows] == tshark(merged, PACKET, "-Y", f"tcp.stream == {number}")
    paths = [it["value"] for block in expected for it in block[3] if it["name"] == ":path"]
    assert [path for row in rows if row[4] for path in row[4].split("\x01")] == paths
    findings = samples.records(binary, "check", str(small), "--json", accepted=(0, 1))
    assert findings and all(it["code"] in rows[it["packet"] - 1][3] for it in findings)


def every_capture(binary, folder):
    """Returns how many bodies were compared."""
    count = 0
    for number, arguments in enumerate(samples.own()):
        copy, files = folder / f"{number}.pcapng", folder / str(number)
        samples.output(binary, "export", *arguments, "--with-secrets", "-o", str(copy))
        assert blocks(binary, str(copy)) == blocks(binary, *arguments), arguments
        samples.output(binary, "extract", str(copy), "-o", str(files))
        saved = {}
        for entry in map(json.loads, (files / "index.jsonl").read_text().splitlines()):
            content = (files / entry["file"]).read_bytes()
            assert hashlib.sha256(content).hexdigest() == entry["sha256"]
            if entry["part"] is None and len(entry["streams"]) == 1:
                source = entry["streams"][0]
                saved[source["connection"], source["stream"], entry["sender"]] = content
        for stream in samples.records(binary, "export", str(copy), "--bodies"):
            for sender, key in [("client", "request"), ("server", "response")]:
                body = (stream.get(key) or {}).get("body") or {}
                content = body.get("text", "").encode() or base64.b64decode(body.get("base64", ""))
                if content and not body.get("parts"):
                    assert saved[stream["connection"], stream["stream"], sender] == content
                    count += 1
    return count


def main(binary):
    with tempfile.TemporaryDirectory() as name:
        one_connection_of_many(binary, Path(name))
        count = every_capture(binary, Path(name))
    assert count > 0
    print(f"tshark read the pcapng back, and {count} extracted bodies agree")


if __name__ == "__main__":
    main(sys.argv[1])
