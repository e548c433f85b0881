"""The captures that the checks in this folder run on, and how they run the program."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent.parent


def own() -> list[list[str]]:
    """The arguments that read each capture of this project."""
    found = []
    for capture in sorted((ROOT / "captures").glob("*.pcap")):
        keys = capture.with_suffix(".keys")
        found.append([str(capture), *(["--keylog", str(keys)] if keys.exists() else [])])
    assert found, "captures/ is empty"
    return found


def outside(*groups: str) -> list[list[str]]:
    """The same for the cases of the outside corpus, if H2SCOPE_CORPUS names it."""
    if "H2SCOPE_CORPUS" not in os.environ:
        return []
    folder = Path(os.environ["H2SCOPE_CORPUS"]) / "cases"
    cases = json.loads((folder / "cases.json").read_text())
    return [
        [word if word.startswith("-") else str(folder / word) for word in case["args"]]
        for case in cases
        if not groups or case["group"] in groups
    ]


def output(*command: str, accepted: tuple[int, ...] = (0,)) -> str:
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode in accepted, f"{command}: exit {done.returncode}\n{done.stderr}"
    return done.stdout


def records(*command: str, accepted: tuple[int, ...] = (0,)) -> list[Any]:
    return [json.loads(line) for line in output(*command, accepted=accepted).split("\n") if line]
