"""What a command costs in time, memory and instructions. Its output goes to /dev/null."""

import functools
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

Command = list[str | Path]


def run(command: Command, accepted: tuple[int, ...] = (0,)) -> float:
    """Returns the milliseconds that the command took."""
    start = time.perf_counter()
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=False)
    elapsed = time.perf_counter() - start
    if done.returncode not in accepted:
        sys.exit(f"{' '.join(map(str, command))}: exit {done.returncode}\n{done.stderr.decode()}")
    return elapsed * 1000


@dataclass(frozen=True)
class Comparison:
    """Medians. The times are in milliseconds."""

    time: float
    baseline_time: float
    ratio: float


def compare(command: Command, baseline: Command, runs: int) -> Comparison:
    """The two take turns, so that a machine whose speed drifts slows both alike."""
    turns = [(run(command), run(baseline)) for _ in range(runs)]
    return Comparison(
        time=statistics.median(ours for ours, _ in turns),
        baseline_time=statistics.median(theirs for _, theirs in turns),
        ratio=statistics.median(ours / theirs for ours, theirs in turns),
    )


@dataclass(frozen=True)
class Usage:
    milliseconds: float
    processor_milliseconds: float
    peak_megabytes: float


def children_milliseconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return (used.ru_utime + used.ru_stime) * 1000


def usage(command: Command, accepted: tuple[int, ...] = (0,)) -> Usage:
    # Asked directly, the kernel would count this script's memory as the child's.
    with tempfile.NamedTemporaryFile("r") as report:
        before = children_milliseconds()
        timed: Command = ["time", "--quiet", "--format=%M", f"--output={report.name}", *command]
        elapsed = run(timed, accepted)
        return Usage(elapsed, children_milliseconds() - before, int(report.read()) * 1024 / 1e6)


def median_usage(usages: list[Usage]) -> Usage:
    """The median times, and the highest peak."""
    return Usage(
        statistics.median(each.milliseconds for each in usages),
        statistics.median(each.processor_milliseconds for each in usages),
        max(each.peak_megabytes for each in usages),
    )


@functools.cache
def instructions(*command: str | Path) -> int:
    """Those of all threads, outside the kernel. Callgrind needs no hardware counters."""
    with tempfile.TemporaryDirectory() as scratch:
        profile = Path(scratch) / "profile"
        run(["valgrind", "--tool=callgrind", f"--callgrind-out-file={profile}", *command])
        return int(re.findall(r"^summary: (\d+)", profile.read_text(), re.MULTILINE)[0])
