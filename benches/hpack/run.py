#!/usr/bin/env python3
"""Times h2scope's RFC 7541 decoder beside libnghttp2's inflater, on nghttp2's stories.

Needs a C compiler, libnghttp2 with its headers, and H2SCOPE_CORPUS.
The exit status is 1 if h2scope is not twice as fast.

Both programs take FILE and ROUNDS. The file has one block a line in hex, and a blank line between
stories. They print every field in hex once, decode all stories ROUNDS more times, each with a new
table, and print the name and value bytes that those rounds gave. A round's time is the CPU time of
such a run less that of one without rounds; the programs take turns, and the median counts.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROUNDS = 100
RUNS = 25
LEAST_SPEEDUP = 2


class Stories:
    """The blocks in a file for the programs, and what those have to print."""

    def __init__(self, folder: Path, file: Path) -> None:
        stories = [json.loads(path.read_bytes())["cases"] for path in sorted(folder.glob("*.json"))]
        if not stories:
            sys.exit(f"{folder} has no stories")
        file.write_text("\n\n".join("\n".join(case["wire"] for case in cases) for cases in stories))
        fields = [
            (name.encode(), value.encode())
            for cases in stories
            for case in cases
            for field in case["headers"]
            for name, value in field.items()
        ]
        self.file = file
        self.blocks = sum(map(len, stories))
        self.fields = len(fields)
        self.plain_bytes = sum(len(name) + len(value) for name, value in fields)
        self.listing = "".join(f"{name.hex()} {value.hex()}\n" for name, value in fields)

    def cpu_seconds(self, program: Path, rounds: int) -> float:
        before = children_cpu_seconds()
        output = subprocess.check_output([program, self.file, str(rounds)], text=True)
        if output != f"{self.listing}{rounds * self.plain_bytes}\n":
            sys.exit(f"{program} does not give the listed headers")
        return children_cpu_seconds() - before

    def round_seconds(self, program: Path) -> float:
        return (self.cpu_seconds(program, ROUNDS) - self.cpu_seconds(program, 0)) / ROUNDS


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def build_ours() -> Path:
    command = ["cargo", "bench", "--bench=hpack", "--no-run", "--message-format=json"]
    messages = map(json.loads, subprocess.check_output(command, cwd=HERE).splitlines())
    built = (message for message in messages if message.get("executable"))
    return Path(next(m["executable"] for m in built if m["target"]["kind"] == ["bench"]))


def build_peer(program: Path) -> Path:
    subprocess.run(["cc", "-O2", "-o", program, HERE / "inflate.c", "-lnghttp2"], check=True)
    return program


def main() -> None:
    if "H2SCOPE_CORPUS" not in os.environ or len(sys.argv) > 2:
        sys.exit(f"Usage: run.py [BUILT_BENCH]\n\n{__doc__}")
    folder = Path(os.environ["H2SCOPE_CORPUS"], "codecs/vectors/rfc7541/nghttp2")
    with tempfile.TemporaryDirectory() as scratch:
        stories = Stories(folder, Path(scratch, "stories.hex"))
        ours = Path(sys.argv[1]).resolve() if len(sys.argv) == 2 else build_ours()
        programs = {"h2scope": ours, "libnghttp2": build_peer(Path(scratch, "inflate"))}
        runs = [list(map(stories.round_seconds, programs.values())) for _ in range(RUNS)]
    print(f"{stories.blocks:,} blocks, {stories.fields:,} fields, {stories.plain_bytes:,} bytes")
    medians = [statistics.median(times) for times in zip(*runs)]
    for name, seconds in zip(programs, medians):
        per_field, rate = seconds / stories.fields * 1e9, stories.plain_bytes / seconds / 1e6
        print(f"{name:10} {seconds * 1e3:6.3f} ms {per_field:6.1f} ns a field {rate:6.0f} MB/s")
    speedup = medians[1] / medians[0]
    print(f"h2scope is {speedup:.2f} times as fast; the target is {LEAST_SPEEDUP}")
    sys.exit(speedup < LEAST_SPEEDUP)


if __name__ == "__main__":
    main()
