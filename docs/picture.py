#!/usr/bin/env python3
"""Draws docs/browser.svg from the real program, run in tmux.

Build with `cargo build --release` first. With other arguments it draws any screen:
docs/picture.py --size 80x24 --keys 2 Tab -o packets.svg -- captures/grpc.pcap
"""

import argparse
import html
import itertools
import os
import re
import shlex
import subprocess
import tempfile
import time
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CELL_WIDTH, CELL_HEIGHT, MARGIN, FONT_SIZE = 9, 19, 10, 15
FONTS = "'DejaVu Sans Mono',Menlo,Consolas,monospace"
# Lines and blocks are drawn as shapes, so that they join in any font.
ARMS = dict(zip("─│┌┐└┘├┤┬┴┼", "lr ud rd ld ur ul udr udl lrd lru lrud".split()))
HEIGHTS = "▁▂▃▄▅▆▇█"
SWITCHES = {1: "bold", 2: "dim", 3: "italic", 4: "underline", 7: "reverse"}


@dataclass(frozen=True)
class Palette:
    ink: str
    paper: str


@dataclass(frozen=True)
class Style:
    colour: str | None = None
    switches: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Cell:
    column: int
    character: str
    style: Style


def indexed_colour(index: int) -> str:
    """From the cube or the greys of the 256 colours."""
    if index >= 232:
        return "#" + f"{8 + 10 * (index - 232):02x}" * 3
    levels = [(index - 16) // place % 6 for place in (36, 6, 1)]
    return "#" + "".join(f"{55 + 40 * level if level else 0:02x}" for level in levels)


def restyled(style: Style, parameters: str) -> Style:
    codes = iter(int(code or 0) for code in re.split("[;:]", parameters))
    for code in codes:
        if code == 0:
            style = Style()
        elif code == 38:
            _, index = next(codes), next(codes)
            style = replace(style, colour=indexed_colour(index))
        elif code == 39:
            style = replace(style, colour=None)
        elif code in SWITCHES:
            style = replace(style, switches=style.switches | {SWITCHES[code]})
    return style


def parse(screen: str) -> Iterator[list[Cell]]:
    style = Style()
    for line in screen.splitlines():
        cells, column = [], 0
        for parameters, character in re.findall(r"\x1b\[([\d;:]*)m|(.)", line):
            if character:
                cells.append(Cell(column, character, style))
                column += 2 if unicodedata.east_asian_width(character) in "WF" else 1
            else:
                style = restyled(style, parameters)
        yield cells


def box(x: float, y: float, width: float, height: float) -> str:
    return f"M{x:g} {y:g}h{width:g}v{height:g}h{-width:g}z"


def shape(character: str, x: int, y: int) -> str | None:
    if character in HEIGHTS:
        height = CELL_HEIGHT * (HEIGHTS.index(character) + 1) / 8
        return box(x, y + CELL_HEIGHT - height, CELL_WIDTH, height)
    if character == "┃":
        return box(x + CELL_WIDTH // 3, y, CELL_WIDTH // 3, CELL_HEIGHT)
    across, down = CELL_WIDTH // 2, CELL_HEIGHT // 2
    arms = {
        "l": box(x, y + down, across + 1, 1),
        "r": box(x + across, y + down, across + 1, 1),
        "u": box(x + across, y, 1, down + 1),
        "d": box(x + across, y + down, 1, down + 1),
    }
    return "".join(arms[arm] for arm in ARMS.get(character, "")) or None


def run_elements(cells: list[Cell], y: int, palette: Palette) -> Iterator[str]:
    """For neighbouring cells of one style."""
    style = cells[0].style
    ink = style.colour or palette.ink
    left = [MARGIN + cell.column * CELL_WIDTH for cell in cells]
    if "reverse" in style.switches:
        width = left[-1] + CELL_WIDTH - left[0]
        yield f'<path fill="{ink}" d="{box(left[0], y, width, CELL_HEIGHT)}"/>'
        ink = palette.paper
    shapes = [shape(cell.character, x, y) for cell, x in zip(cells, left)]
    if any(shapes):
        yield f'<path fill="{ink}" d="{"".join(filter(None, shapes))}"/>'
    text = "".join(" " if drawn else cell.character for cell, drawn in zip(cells, shapes))
    classes = f' class="{" ".join(sorted(style.switches))}"' if style.switches else ""
    for word in re.finditer(r"[!-~]+|\S", text):
        place = f'x="{left[word.start()]}" y="{y + 14}"'
        yield f'<text {place} fill="{ink}"{classes}>{html.escape(word[0])}</text>'


def svg(screen: str, columns: int, rows: int, palette: Palette) -> str:
    width, height = columns * CELL_WIDTH + 2 * MARGIN, rows * CELL_HEIGHT + 2 * MARGIN
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="{FONTS}" font-size="{FONT_SIZE}">',
        "<style>path{shape-rendering:crispEdges}.bold{font-weight:bold}.dim{opacity:.6}"
        ".italic{font-style:italic}.underline{text-decoration:underline}</style>",
        f'<rect width="100%" height="100%" rx="8" fill="{palette.paper}"/>',
    ]
    for row, cells in enumerate(parse(screen)):
        runs = (list(run) for _, run in itertools.groupby(cells, lambda cell: cell.style))
        y = MARGIN + row * CELL_HEIGHT
        parts.append("".join(part for run in runs for part in run_elements(run, y, palette)))
    return "\n".join([*parts, "</svg>\n"])


def capture(command: list[str], keys: list[str], columns: int, rows: int) -> str:
    """The screen, with its escape sequences, once the keys have been typed."""
    with tempfile.TemporaryDirectory() as folder:

        def tmux(*arguments: str) -> str:
            server = ["tmux", "-u", "-f", os.devnull, "-S", f"{folder}/socket"]
            return subprocess.check_output([*server, *arguments], text=True, cwd=ROOT)

        def settled() -> str:
            before = ""
            for _ in range(300):
                time.sleep(0.1)
                screen = tmux("capture-pane", "-p", "-e", "-N")
                if screen.strip() and screen == before and "loading" not in screen:
                    return screen
                before = screen
            raise TimeoutError(f"the screen does not settle:\n{before}")

        tmux("new-session", "-d", "-x", str(columns), "-y", str(rows), shlex.join(command))
        try:
            settled()
            for key in keys:
                tmux("send-keys", key)
                time.sleep(0.03)
            return settled()
        finally:
            tmux("kill-server")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arguments", nargs="*", default=["captures/showcase.pcap"])
    parser.add_argument("--binary", default=ROOT / "target/release/h2scope")
    parser.add_argument("--keys", nargs="*", default=[*"G3d", *"[" * 9], help="as tmux names them")
    parser.add_argument("--size", default="120x30")
    parser.add_argument("--light", action="store_true")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "docs/browser.svg")
    options = parser.parse_args()
    columns, rows = map(int, options.size.split("x"))
    screen = capture([str(options.binary), *options.arguments], options.keys, columns, rows)
    palette = Palette("#1f2328", "#ffffff") if options.light else Palette("#e0e0e0", "#14161a")
    options.output.write_text(svg(screen, columns, rows, palette), encoding="utf-8")


if __name__ == "__main__":
    main()
