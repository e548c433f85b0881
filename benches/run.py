#!/usr/bin/env python3
"""Times h2scope beside tshark and cat, and measures its memory.

Build with `cargo build --release` first. Workloads are made on the first run, which needs root,
Node.js, tcpdump and ethtool, and are then kept. Measuring needs GNU time and tshark.
Times are medians, with the capture in the page cache and the output sent to /dev/null.
The exit status is 1 if a target is missed.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from workloads import WORKLOADS, Workload

TARGET = Path(__file__).resolve().parent.parent / "target"
TSHARK_FIELDS = ["tcp.stream", "http2.streamid", "http2.header.name", "http2.header.value"]
LEAST_SPEEDUP = {"api": 100, "tls": 100}
MOST_TIMES_CAT = {"bulk": 3}
MOST_MEGABYTES = 64
MOST_GROWTH = 11

Command = list[str | Path]


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least} {self.unit}"
        return "" if self.at_most is None else f"≤ {self.at_most} {self.unit}"

    def is_missed(self) -> bool:
        too_low = self.at_least is not None and self.value < self.at_least
        return too_low or (self.at_most is not None and self.value > self.at_most)


def run(command: Command, accepted: tuple[int, ...] = (0,)) -> float:
    """Returns the milliseconds that the command took."""
    start = time.perf_counter()
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=False)
    elapsed = time.perf_counter() - start
    if done.returncode not in accepted:
        sys.exit(f"{' '.join(map(str, command))}: exit {done.returncode}\n{done.stderr.decode()}")
    return elapsed * 1000


def median_milliseconds(command: Command, runs: int) -> float:
    return statistics.median(run(command) for _ in range(runs))


def median_ratio(command: Command, baseline: Command, runs: int) -> float:
    """The two take turns, so that a machine whose speed drifts slows both alike."""
    return statistics.median(run(command) / run(baseline) for _ in range(runs))


def peak_megabytes(command: Command) -> float:
    # Asked directly, the kernel would count this script's memory as the child's.
    with tempfile.NamedTemporaryFile("r") as report:
        run(["time", "--quiet", "--format=%M", f"--output={report.name}", *command], (0, 1))
        return int(report.read()) * 1024 / 1e6


def require_blocks(export: Command, expected: int) -> None:
    """Also brings the capture into the page cache."""
    with subprocess.Popen(export, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout is not None
        found = sum(b'"decoded":"complete"' in line for line in child.stdout)
    if found != expected:
        sys.exit(f"{' '.join(map(str, export))}: {found} complete header blocks, not {expected}")


def tshark(capture: Path, key_log: Path | None) -> Command:
    hint = ["-o", f"tls.keylog_file:{key_log}"] if key_log else ["-d", "tcp.port==80,http2"]
    fields = [word for field in TSHARK_FIELDS for word in ("-e", field)]
    return ["tshark", "-n", "-r", capture, *hint, "-Y", "http2.header", "-T", "fields", *fields]


def measure(workload: Workload, options: argparse.Namespace) -> Iterator[Figure]:
    key_log = workload.key_log(options.dir)

    def ours(subcommand: str, capture: Path) -> Command:
        return [options.binary, subcommand, capture, *(["--keylog", key_log] if key_log else [])]

    def memory(capture: Path, suffix: str) -> Iterator[Figure]:
        for subcommand in ("export", "streams", "check"):
            peak = peak_megabytes(ours(subcommand, capture))
            yield Figure(f"memory of {subcommand}{suffix}", peak, "MB", at_most=MOST_MEGABYTES)

    capture = workload.capture(options.dir)
    yield Figure("size", capture.stat().st_size / 1e6, "MB")
    require_blocks(ours("export", capture), workload.blocks)
    export = median_milliseconds(ours("export", capture), options.runs)
    yield Figure("export", export, "ms")
    floor = median_milliseconds(["cat", capture], options.runs)
    yield Figure("cat", floor, "ms")
    ratio = median_ratio(ours("export", capture), ["cat", capture], options.runs)
    yield Figure("export / cat", ratio, "×", at_most=MOST_TIMES_CAT.get(workload.name))
    if not options.no_tshark:
        peer = run(tshark(capture, key_log))
        yield Figure("tshark, one run", peer, "ms")
        yield Figure("tshark / export", peer / export, "×", LEAST_SPEEDUP.get(workload.name))
    yield from memory(capture, "")
    if not options.no_tenfold:
        once, capture = capture, workload.tenfold_capture(options.dir)
        require_blocks(ours("export", capture), 10 * workload.blocks)
        growth = median_ratio(ours("export", capture), ours("export", once), options.runs)
        yield Figure("export, tenfold / once", growth, "×", at_most=MOST_GROWTH)
        yield from memory(capture, ", tenfold")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [workload.name for workload in WORKLOADS]
    add = parser.add_argument
    add("workloads", nargs="*", metavar="WORKLOAD", help=f"of {', '.join(names)}; default: all")
    add("--dir", type=Path, default=TARGET / "workloads", help="where workloads are kept (7 GB)")
    add("--binary", type=Path, default=TARGET / "release" / "h2scope", help="the program to time")
    add("--runs", type=int, default=11, help="runs behind each median")
    add("--no-tshark", action="store_true", help="skip the slow peer")
    add("--no-tenfold", action="store_true", help="skip the captures of ten times the size")
    add("--make-only", action="store_true", help="make the workloads and measure nothing")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(names):
        parser.error(f"no workload {', '.join(sorted(unknown))}; there are {', '.join(names)}")
    if not options.make_only and not options.binary.is_file():
        parser.error(f"{options.binary} is missing; run `cargo build --release`")
    options.dir, options.binary = options.dir.resolve(), options.binary.resolve()
    return options


def print_row(workload: str, what: str, measured: str, target: str) -> None:
    print(f"| {workload:8} | {what:26} | {measured:>12} | {target:15} |", flush=True)


def main() -> int:
    options = parse_options()
    chosen = [w for w in WORKLOADS if not options.workloads or w.name in options.workloads]
    for workload in chosen:
        (workload.capture if options.no_tenfold else workload.tenfold_capture)(options.dir)
    if options.make_only:
        return 0
    print_row("Workload", "What", "Measured", "Target")
    print_row("-" * 8, "-" * 26, "-" * 11 + ":", "-" * 15)
    any_missed = False
    for workload in chosen:
        for figure in measure(workload, options):
            any_missed |= figure.is_missed()
            target = figure.target() + (" MISSED" if figure.is_missed() else "")
            print_row(workload.name, figure.what, f"{figure.value:,.1f} {figure.unit:2}", target)
    return int(any_missed)


if __name__ == "__main__":
    sys.exit(main())
