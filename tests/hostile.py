#!/usr/bin/env python3
"""Runs each command of h2scope on captures that are built to exhaust it.

Each run has to end within the limits below, with the right exit status and with nothing in its
output that a terminal would act on. It has to decode the innocent connections in the same file,
and `check` has to name the limit that the attack passes.

Without --full, a capture gets `export`, `check`, the command that names its limit, and one more
that changes from capture to capture. Captures that are named get every command.
"""

import argparse
import concurrent.futures
import functools
import multiprocessing
import os
import re
import resource
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import hostile_http1, hostile_messages, hostile_qpack, hostile_quic, hostile_schemas  # They add to ATTACKS.
from hostile_inputs import ATTACKS, Attack

FLAT_COMMANDS = {"export", "streams", "check"}
FLAT_MEGABYTES, WIDE_MEGABYTES, OTHER_MEGABYTES = 64, 80, 200
# Thousands of open connections fill the limit on the state of all connections, or on their bodies.
CROWD_MEGABYTES, CROWD_BODY_MEGABYTES = 450, 1600
# Stacks and the allocator's arenas reserve addresses that they never touch.
RESERVED_MEGABYTES = 600
# These catch work that grows faster than the input. They are no measure of speed, and leave room
# for a machine that is several times slower.
CPU_SECONDS, LONG_CPU_SECONDS = 30, 120
# Only a deadlock should reach this, however busy the machine is.
WALL_SECONDS = 600
KEPT_OUTPUT = 1 << 18
# C0 and C1 controls, and bidirectional overrides and isolates, in UTF-8.
HARMLESS = bytes([0x09, 0x0A, *range(0x20, 0x7F), *range(0x80, 0x100)])
UNSAFE_UTF8 = re.compile(b"\xc2[\x80-\x9f]"), re.compile(b"\xe2(?:\x80[\xaa-\xae]|\x81[\xa6-\xa9])")

COMMANDS = [
    "export",
    "export --explain",
    "export --bodies --per stream",
    "export --per stream",
    "export --per connection",
    "export --per frame",
    "export --redact --format csv",
    "export --filter status==200",
    "export --format har --bodies",
    "streams",
    "check",
    "stats",
]


@dataclass
class Output:
    """What matters of an output, which may be too large to keep."""

    missing: set[str]
    start: bytes = b""
    end: bytes = b""
    size: int = 0
    is_unsafe: bool = False

    def add(self, chunk: bytes) -> None:
        recent = self.end[-100:] + chunk
        self.missing = {text for text in self.missing if text.encode() not in recent}
        self.is_unsafe |= bool(chunk.translate(None, HARMLESS))
        self.is_unsafe |= not recent.isascii() and any(p.search(recent) for p in UNSAFE_UTF8)
        self.start += chunk[: KEPT_OUTPUT - len(self.start)]
        self.end = (self.end + chunk)[-KEPT_OUTPUT:]
        self.size += len(chunk)


@dataclass(frozen=True)
class Outcome:
    status: int
    cpu_seconds: float
    megabytes: float
    output: Output
    errors: str


def allowed_megabytes(attack: Attack, command: str) -> int:
    if attack.is_crowd:
        return CROWD_BODY_MEGABYTES if "--bodies" in command else CROWD_MEGABYTES
    flat = WIDE_MEGABYTES if attack.is_wide else FLAT_MEGABYTES
    return flat if command in FLAT_COMMANDS else OTHER_MEGABYTES


def set_limits(megabytes: int, seconds: int) -> None:
    addresses = (megabytes + RESERVED_MEGABYTES) * 10**6
    resource.setrlimit(resource.RLIMIT_AS, (addresses, addresses))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def run(command: list[str], wanted: set[str], megabytes: int, cpu_seconds: int) -> Outcome:
    output = Output(missing=wanted)
    environment = {name: value for name, value in os.environ.items() if name != "SSLKEYLOGFILE"}
    with tempfile.TemporaryFile() as errors:
        pipes = {"stdout": subprocess.PIPE, "stderr": errors}
        limit = functools.partial(set_limits, megabytes, cpu_seconds)
        child = subprocess.Popen(command, env=environment, preexec_fn=limit, **pipes)
        watchdog = threading.Timer(WALL_SECONDS, child.kill)
        watchdog.start()
        assert child.stdout is not None
        while chunk := child.stdout.read(KEPT_OUTPUT):
            output.add(chunk)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        watchdog.cancel()
        watchdog.join()
        errors.seek(0)
        output.add(messages := errors.read(KEPT_OUTPUT))
    seconds, resident = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
    return Outcome(child.returncode, seconds, resident, output, messages.decode(errors="replace"))


def faults(attack: Attack, command: str, outcome: Outcome) -> Iterator[str]:
    expected = 2 if attack.is_refused else int(command == "check" and attack.is_illegal)
    if outcome.status != expected:
        yield f"exit status {outcome.status}, not {expected}: {outcome.errors[-300:]!r}"
        return
    if outcome.megabytes > allowed_megabytes(attack, command):
        yield f"{outcome.megabytes:.0f} MB resident"
    if outcome.output.is_unsafe:
        yield "a control character reaches the terminal"
    if outcome.output.missing:
        yield f"did not decode {', '.join(sorted(outcome.output.missing))}"
    if command == attack.named_by and attack.limit:
        if not re.search(attack.limit.encode(), outcome.output.start + outcome.output.end):
            yield f"does not say /{attack.limit}/"


def few_commands(attack: Attack) -> list[str]:
    always = {"export", "check"}
    others = [command for command in COMMANDS if command not in always]
    in_turn = others[list(ATTACKS).index(attack.name) % len(others)]
    return [command for command in COMMANDS if command in {*always, attack.named_by, in_turn}]


def try_attack(
    attack: Attack, commands: list[str], binary: Path, folder: Path, is_verbose: bool
) -> tuple[bool, str]:
    capture = folder / attack.file_name
    if not capture.exists():
        # A child's peak memory starts from its parent's, so the parent has to stay small.
        writer = multiprocessing.Process(target=attack.write, args=[capture])
        writer.start()
        writer.join()
        if writer.exitcode != 0:
            sys.exit(f"cannot write {attack.name}")
    outcomes, problems, lines = [], [], []
    for command in commands:
        shows_paths = command.startswith(("export", "streams")) and "connection" not in command
        shows_paths &= "message" not in command
        words = [str(binary), *command.split(), "--threads", "2", str(capture), *attack.options(capture)]
        wanted = set(attack.spared if shows_paths else ())
        wanted |= {attack.reached} if attack.reached and command == "export" else set()
        allowed_seconds = LONG_CPU_SECONDS if attack.is_long else CPU_SECONDS
        outcome = run(words, wanted, allowed_megabytes(attack, command), allowed_seconds)
        outcomes.append(outcome)
        problems += [f"{command}: {fault}" for fault in faults(attack, command, outcome)]
        if is_verbose:
            cost = f"{outcome.cpu_seconds:.1f} s, {outcome.megabytes:.0f} MB"
            lines.append(f"    {command}: {cost}, {outcome.output.size:,} bytes of output")
    seconds, megabytes = max(o.cpu_seconds for o in outcomes), max(o.megabytes for o in outcomes)
    verdict = "FAILED" if problems else "ok"
    lines.append(f"{attack.name:32} at most {seconds:4.1f} s and {megabytes:3.0f} MB  {verdict}")
    return not problems, "\n".join(lines + [f"    {problem}" for problem in problems])


def try_named(options: argparse.Namespace, name: str) -> tuple[bool, str]:
    attack = ATTACKS[name]
    commands = COMMANDS if options.full or options.attacks else few_commands(attack)
    commands = list(dict.fromkeys([*commands, attack.named_by]))
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        return try_attack(attack, commands, options.binary.resolve(), folder, options.verbose)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of h2scope")
    parser.add_argument("attacks", nargs="*", metavar="ATTACK", help="default: all")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep and reuse the captures here")
    parser.add_argument("--full", action="store_true", help="run every command on every capture")
    parser.add_argument("-j", "--jobs", type=int, default=2, help="captures at once (default: 2)")
    parser.add_argument("-v", "--verbose", action="store_true", help="print each command's cost")
    options = parser.parse_intermixed_args()
    if unknown := set(options.attacks) - set(ATTACKS):
        parser.error(f"no attack {', '.join(sorted(unknown))}; there are {', '.join(ATTACKS)}")
    all_passed = True
    # Processes, because `preexec_fn` is not safe among threads.
    with concurrent.futures.ProcessPoolExecutor(options.jobs) as pool:
        names = dict.fromkeys(options.attacks or ATTACKS)
        for passed, report in pool.map(functools.partial(try_named, options), names):
            print(report, flush=True)
            all_passed &= passed
    return 0 if all_passed else 1


if __name__ == "__main__":
    sys.exit(main())
