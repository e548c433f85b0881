#!/usr/bin/env python3
"""Times the browser in a pseudo-terminal of 160×48, and measures its memory. Needs Linux.

Build with `cargo build --release` first. Without arguments it browses the `api` workload of run.py,
copied to 1 GB and to a million header blocks. Each key is timed from its write to the end of the
screen that follows it. The exit status is 1 if a target is missed.
"""

import argparse
import fcntl
import os
import pty
import re
import select
import statistics
import struct
import sys
import termios
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from figures import Figure, print_table
from workloads import TARGET, WORKLOADS, copies, kept

ROWS, COLUMNS = 48, 160
MOST_FIRST_SCREEN, MOST_KEY, MOST_MEGABYTES = 300, 50, 400
PATIENCE = 120
# Every drawing ends by hiding the cursor, or by placing it in a prompt.
END_OF_SCREEN = re.compile(rb"(\x1b\[\?25l|\x1b\[\?25h\x1b\[\d+;\d+H)$")
# Ctrl-L clears the screen. Sent with a key, it tells that key's drawing from one for progress.
REFRESH, CLEARED = "\x0c", b"\x1b[2J"
# Each view: its ends, its panes and tabs, sorting, an entry's uses, and jumps in the table's history.
TOUR = [
    *"1Gnn\tjjjjjjj\r\r\x7f\x7f\x7f",
    *"1tttt\tsGSsssssss",
    *"2Gkk\tjl\tj\t",
    *["gg", ":", "9", "9", "9", "9", "\r"],
    *"3]]djj\t\rG\x7f\tG",
    *["gg", "\x06", "\x06", "\t"],
    *"4Gk5Gk6tttt?q1",
]
SEARCH = ["/", "\x15", *"no-such-text", "\r"]


@dataclass(frozen=True)
class Press:
    key: str
    milliseconds: float


class Browser:
    def __init__(self, command: list[str]) -> None:
        self.started = time.perf_counter()
        self.is_prompting, self.last = False, b""
        self.pid, self.terminal = pty.fork()
        if self.pid == 0:
            fcntl.ioctl(0, termios.TIOCSWINSZ, struct.pack("4H", ROWS, COLUMNS, 0, 0))
            os.execve(command[0], command, {**os.environ, "TERM": "xterm-256color"})

    def screen(self, after: bytes) -> bytes:
        """Reads up to the end of the drawing in which `after` comes."""
        output = b""
        while not (after in output and END_OF_SCREEN.search(output[-20:])):
            if not select.select([self.terminal], [], [], PATIENCE)[0]:
                sys.exit(f"the browser has not drawn {after!r}")
            output += os.read(self.terminal, 1 << 16)
        return output[output.index(after) :]

    def press(self, key: str) -> Press:
        start = time.perf_counter()
        # A prompt ignores Ctrl-L, but shows the cursor.
        prompts = key in (":", "/") or (self.is_prompting and key != "\r")
        os.write(self.terminal, (key if prompts else key + REFRESH).encode())
        self.last = self.screen(b"\x1b[?25h" if prompts else CLEARED)
        self.is_prompting = prompts
        return Press(key, (time.perf_counter() - start) * 1000)

    def is_busy(self) -> bool:
        self.press("")
        return re.search(rb"(loading|filtering|sorting) \d+%", self.last) is not None

    def keys_while_busy(self, keys: list[str]) -> list[Press]:
        """Goes round the keys, twenty a second, until the work in the background is done."""
        presses = []
        while self.is_busy():
            for key in keys:
                presses.append(self.press(key))
                time.sleep(0.05)
        return presses

    def wait(self) -> None:
        """Until the work in the background is done. Each look costs the browser a drawing."""
        while self.is_busy():
            time.sleep(0.05)

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6

    def processor_milliseconds(self) -> float:
        user, system = Path(f"/proc/{self.pid}/stat").read_text().split(")")[-1].split()[11:13]
        return (int(user) + int(system)) * 1000 / os.sysconf("SC_CLK_TCK")

    def quit(self) -> None:
        os.write(self.terminal, b"\x03")
        os.waitpid(self.pid, 0)
        os.close(self.terminal)


def load_and_search(command: list[str]) -> tuple[float, float]:
    """The milliseconds that a full load and a search of every field take, with no other keys."""
    browser = Browser(command)
    browser.screen(b"Streams")
    browser.wait()
    loading = time.perf_counter() - browser.started
    *typed, enter = SEARCH
    for key in typed:
        browser.press(key)
    start = time.perf_counter()
    browser.press(enter)
    browser.wait()
    searching = time.perf_counter() - start
    if b"selects no" not in re.sub(rb"(\x1b\[[\d;]*[a-zA-Z])+", b" ", browser.last):
        sys.exit("the browser has not finished its search")
    browser.quit()
    return loading * 1000, searching * 1000


def key_figures(when: str, presses: list[Press]) -> Iterator[Figure]:
    if presses:
        median = statistics.median(press.milliseconds for press in presses)
        slowest = max(presses, key=lambda press: press.milliseconds)
        yield Figure(f"median key, {when}", median, "ms")
        yield Figure(f"slowest, {slowest.key!r}", slowest.milliseconds, "ms", at_most=MOST_KEY)


def measure(command: list[str], most_megabytes: int | None) -> Iterator[Figure]:
    browser = Browser(command)
    browser.screen(b"Streams")
    first = time.perf_counter() - browser.started
    yield Figure("first screen", first * 1000, "ms", at_most=MOST_FIRST_SCREEN)
    presses = browser.keys_while_busy([*"j2G3]1"])
    yield Figure("loaded after", time.perf_counter() - browser.started, "s")
    yield from key_figures("loading", presses)
    yield from key_figures("loaded", [browser.press(key) for key in TOUR])
    presses = [browser.press(key) for key in SEARCH]
    start = time.perf_counter()
    presses += browser.keys_while_busy([*"3]1"])
    yield Figure("search of every field", time.perf_counter() - start, "s")
    yield from key_figures("filtering", presses)
    before = browser.processor_milliseconds()
    time.sleep(3)
    yield Figure("processor, 3 s idle", browser.processor_milliseconds() - before, "ms", at_most=0)
    yield Figure("peak memory", browser.peak_megabytes(), "MB", at_most=most_megabytes)
    browser.quit()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("arguments", nargs="*", help="what to browse instead; put -- before options")
    add("--dir", type=Path, default=TARGET / "workloads", help="where workloads are kept")
    add("--binary", type=Path, default=TARGET / "release" / "h2scope", help="the program to time")
    options = parser.parse_args()
    if not options.binary.is_file():
        parser.error(f"{options.binary} is missing; run `cargo build --release`")
    runs = {"given": options.arguments}
    if not options.arguments:
        api = next(workload for workload in WORKLOADS if workload.name == "api")
        source = api.capture(options.dir)
        count = -(-(10**9) // source.stat().st_size)
        gigabyte = kept(options.dir / "api-1GB.pcap", lambda out: copies(source, out, count))
        runs = {"1 GB": [str(gigabyte)], "million": [str(api.tenfold_capture(options.dir))]}
    figures = (
        (name, figure)
        for name, arguments in runs.items()
        for figure in measure([str(options.binary), *arguments], MOST_MEGABYTES if name == "million" else None)
    )
    return int(print_table("Capture", figures))


if __name__ == "__main__":
    sys.exit(main())
