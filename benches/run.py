#!/usr/bin/env python3
"""Times h2scope beside tshark and cat, and measures its memory.

Build with `cargo build --release` first. Workloads are made on the first run, which needs root,
Node.js, aioquic 1.2, tcpdump and ethtool, and are then kept. Measuring needs GNU time and tshark.
Times are medians, with the capture in the page cache and the output sent to /dev/null.
The exit status is 1 if a target is missed.

The parts:
  export    plain `export`, against cat
  tshark    plain `export`, against one run of tshark
  commands  the other commands, against plain `export` of `api`
  memory    the peak memory of the commands that must stay within bounds
  tenfold   their memory and the growth of their time, on ten times the capture
  browser   loading and searching a million blocks, against plain `export` of those
"""

import argparse
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from browser import load_and_search
from costs import Command, compare, instructions, median_usage, run, usage
from figures import Figure, print_table
from workloads import TARGET, WORKLOADS, Workload

HTTP2_FIELDS = ["tcp.stream", "http2.streamid", "http2.header.name", "http2.header.value"]
HTTP1_FIELDS = ["tcp.stream", "http.request.method", "http.request.uri", "http.response.code"]
HTTP1_FIELDS += ["http.request.line", "http.response.line"]
# tshark 4.0 has no QPACK, so it only decrypts and lists the frames.
HTTP3_FIELDS = ["quic.connection.number", "quic.stream.stream_id", "http3.frame_type"]
TSHARK_QUERIES = {
    "api": ("http2.header", HTTP2_FIELDS),
    "tls": ("http2.header", HTTP2_FIELDS),
    "bulk": ("http2.header", HTTP2_FIELDS),
    "http1": ("http", HTTP1_FIELDS),
    "http3": ("http3.frame_type", HTTP3_FIELDS),
}
LEAST_SPEEDUP = {"api": 150, "tls": 150, "http1": 100, "http3": 15}
MOST_TIMES_CAT = {"bulk": 1.5}
MOST_TIMES_EXPORT = {
    "streams": 1.5,
    "export --format csv": 2,
    "stats": 2.5,
    "export --redact": 2.5,
    "export --bodies": 3,
}
MOST_TIMES_EXPORT_LOADING, MOST_TIMES_EXPORT_SEARCHING = 4, 2
BOUNDED_COMMANDS = ["export", "streams", "export --per stream", "export --per message", "check"]
MOST_MEGABYTES = 64
MOST_GROWTH = 11


@dataclass(frozen=True)
class Subject:
    """A workload, and how it is to be measured."""

    workload: Workload
    options: argparse.Namespace

    def capture(self, tenfold: bool = False) -> Path:
        return (self.workload.tenfold_capture if tenfold else self.workload.capture)(self.options.dir)

    def ours(self, words: str, tenfold: bool = False) -> Command:
        key_log = self.workload.key_log(self.options.dir)
        keys = ["--keylog", key_log] if key_log else []
        return [self.options.binary, *words.split(), self.capture(tenfold), *keys]

    def require_content(self, tenfold: bool = False) -> None:
        """Also brings the capture into the page cache."""
        blocks = self.workload.tenfold_blocks() if tenfold else self.workload.blocks
        require_lines(self.ours("export", tenfold), b'"decoded":"complete"', blocks)
        if messages := self.workload.messages * (10 if tenfold else 1):
            require_lines(self.ours("export --per message", tenfold), b'"protobuf"', messages)

    def instruction_note(self, words: str) -> str:
        if not self.options.instructions:
            return ""
        count, plain = (instructions(*self.ours(each)) for each in (words, "export"))
        return f"{count / 1e6:,.0f} M instructions" + ("" if words == "export" else f", {count / plain:.2f}×")


def require_lines(command: Command, mark: bytes, expected: int) -> None:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=1 << 20) as child:
        assert child.stdout is not None
        found = sum(mark in line for line in child.stdout)
    if found != expected:
        sys.exit(f"{' '.join(map(str, command))}: {found} lines with {mark.decode()}, not {expected}")


def accepted_statuses(words: str) -> tuple[int, ...]:
    return (0, 1) if words == "check" else (0,)


def tshark(subject: Subject) -> Command:
    selected, names = TSHARK_QUERIES[subject.workload.name]
    key_log = subject.workload.key_log(subject.options.dir)
    protocol = selected.partition(".")[0]
    hint = ["-o", f"tls.keylog_file:{key_log}"] if key_log else ["-d", f"tcp.port==80,{protocol}"]
    fields = [word for field in names for word in ("-e", field)]
    return ["tshark", "-n", "-r", subject.capture(), *hint, "-Y", selected, "-T", "fields", *fields]


def against_cat(subject: Subject) -> Iterator[Figure]:
    yield Figure("size", subject.capture().stat().st_size / 1e6, "MB")
    times = compare(subject.ours("export"), ["cat", subject.capture()], subject.options.runs)
    yield Figure("export", times.time, "ms", note=subject.instruction_note("export"))
    most = MOST_TIMES_CAT.get(subject.workload.name)
    yield Figure("export / cat", times.ratio, "×", at_most=most, note=f"cat {times.baseline_time:,.1f} ms")


def against_tshark(subject: Subject) -> Iterator[Figure]:
    # Ours runs both before and after, as the machine's speed drifts while tshark runs.
    before = [run(subject.ours("export")) for _ in range(subject.options.runs)]
    peer = run(tshark(subject))
    export = statistics.median(before + [run(subject.ours("export")) for _ in before])
    least, note = LEAST_SPEEDUP.get(subject.workload.name), f"{peer:,.0f} ms / {export:,.0f} ms"
    yield Figure("tshark / export", peer / export, "×", least, note=note)


def against_export(subject: Subject) -> Iterator[Figure]:
    for words, most in MOST_TIMES_EXPORT.items():
        times = compare(subject.ours(words), subject.ours("export"), subject.options.runs)
        note = "; ".join(filter(None, [f"{times.time:,.0f} ms", subject.instruction_note(words)]))
        yield Figure(f"{words} / export", times.ratio, "×", at_most=most, note=note)


def memory(subject: Subject) -> Iterator[Figure]:
    for words in BOUNDED_COMMANDS:
        peak = usage(subject.ours(words), accepted_statuses(words)).peak_megabytes
        yield Figure(f"memory of {words}", peak, "MB", at_most=MOST_MEGABYTES)


def tenfold(subject: Subject) -> Iterator[Figure]:
    subject.require_content(tenfold=True)
    for words in BOUNDED_COMMANDS:
        # Each long run stands between two short ones.
        turns = [False, True] * subject.options.tenfold_runs + [False]
        usages = [usage(subject.ours(words, is_long), accepted_statuses(words)) for is_long in turns]
        short, long = median_usage(usages[::2]), median_usage(usages[1::2])
        growth = long.milliseconds / short.milliseconds
        processor_growth = long.processor_milliseconds / short.processor_milliseconds
        note = f"{long.milliseconds:,.0f} ms; processor time {processor_growth:.1f}×"
        yield Figure(f"{words}, tenfold / once", growth, "×", at_most=MOST_GROWTH, note=note)
        yield Figure(f"memory of {words}, tenfold", long.peak_megabytes, "MB", at_most=MOST_MEGABYTES)


def browser(subject: Subject) -> Iterator[Figure]:
    export = subject.ours("export", tenfold=True)
    run(["cat", subject.capture(tenfold=True)])
    exports, visits = [run(export)], []
    for _ in range(subject.options.tenfold_runs):
        visits.append(load_and_search([str(word) for word in subject.ours("", tenfold=True)]))
        exports.append(run(export))
    plain = statistics.median(exports)
    loading, searching = map(statistics.median, zip(*visits))
    for what, taken, most in (
        ("browser loaded", loading, MOST_TIMES_EXPORT_LOADING),
        ("browser's search", searching, MOST_TIMES_EXPORT_SEARCHING),
    ):
        note = f"{taken:,.0f} ms / {plain:,.0f} ms"
        yield Figure(f"{what} / export, tenfold", taken / plain, "×", at_most=most, note=note)


# Each part, and its workloads if it does not take all.
PARTS = {
    "export": (against_cat, None),
    "tshark": (against_tshark, list(TSHARK_QUERIES)),
    "commands": (against_export, ["api"]),
    "memory": (memory, None),
    "tenfold": (tenfold, None),
    "browser": (browser, ["api"]),
}
TENFOLD_PARTS = {"tenfold", "browser"}


def parts_for(workload: Workload, options: argparse.Namespace) -> list[str]:
    fitting = [part for part, (_, names) in PARTS.items() if not names or workload.name in names]
    return [part for part in fitting if part in options.parts]


def measure(workload: Workload, options: argparse.Namespace) -> Iterator[Figure]:
    subject = Subject(workload, options)
    subject.require_content()
    for part in parts_for(workload, options):
        yield from PARTS[part][0](subject)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    names = [workload.name for workload in WORKLOADS]
    add = parser.add_argument
    add("workloads", nargs="*", metavar="WORKLOAD", help=f"of {', '.join(names)}; default: all")
    add("--dir", type=Path, default=TARGET / "workloads", help="where workloads are kept (10 GB)")
    add("--binary", type=Path, default=TARGET / "release" / "h2scope", help="the program to time")
    add("--runs", type=int, default=11, help="runs behind each median")
    add("--tenfold-runs", type=int, default=1, help="the same, for ten times the capture")
    add("--parts", type=lambda text: set(text.split(",")), default=set(PARTS), help="with commas; default: all")
    add("--instructions", action="store_true", help="count them in `export` and `commands`, with callgrind")
    add("--no-tshark", action="store_true", help="skip the slow peer")
    add("--no-tenfold", action="store_true", help="skip the captures of ten times the size")
    add("--make-only", action="store_true", help="make the workloads and measure nothing")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(names):
        parser.error(f"no workload {', '.join(sorted(unknown))}; there are {', '.join(names)}")
    if unknown := options.parts - set(PARTS):
        parser.error(f"no part {', '.join(sorted(unknown))}; there are {', '.join(PARTS)}")
    if min(options.runs, options.tenfold_runs) < 1:
        parser.error("a median needs at least one run")
    if options.instructions and not shutil.which("valgrind"):
        parser.error("--instructions needs valgrind")
    if options.no_tshark:
        options.parts -= {"tshark"}
    if options.no_tenfold:
        options.parts -= TENFOLD_PARTS
    if not options.make_only and not options.binary.is_file():
        parser.error(f"{options.binary} is missing; run `cargo build --release`")
    options.dir, options.binary = options.dir.resolve(), options.binary.resolve()
    return options


def main() -> int:
    options = parse_options()
    chosen = [w for w in WORKLOADS if not options.workloads or w.name in options.workloads]
    chosen = [workload for workload in chosen if parts_for(workload, options)]
    for workload in chosen:
        needs_tenfold = TENFOLD_PARTS.intersection(parts_for(workload, options))
        (workload.tenfold_capture if needs_tenfold else workload.capture)(options.dir)
    if options.make_only:
        return 0
    return int(print_table("Workload", ((w.name, figure) for w in chosen for figure in measure(w, options))))


if __name__ == "__main__":
    sys.exit(main())
