"""Checks what has to hold for every case of the outside corpus, beside its headers.

Usage: H2SCOPE_CORPUS=FOLDER corpus.py PATH_TO_H2SCOPE
"""

import sys

import samples

COMMANDS = [
    ["export"],
    ["export", "--per", "frame"],
    ["export", "--per", "connection"],
    ["export", "--format", "har", "--bodies"],
    ["export", "--redact", "--filter", "status == 200"],
    ["streams"],
    ["check"],
    ["stats", "--json"],
]


def main(binary: str) -> None:
    cases = samples.outside()
    assert cases, "H2SCOPE_CORPUS is unset"
    for arguments in cases:
        for command in COMMANDS:
            outputs = {
                samples.output(binary, *command, *arguments, "--threads", threads, accepted=(0, 1))
                for threads in ("1", "2", "8")
            }
            assert len(outputs) == 1, f"{command} of {arguments} depends on the threads"
    legal = samples.outside("clean", "tcp", "damaged")
    for arguments in legal:
        samples.output(binary, "check", *arguments)
    print(f"{len(cases)} cases are the same on 1, 2 and 8 threads; {len(legal)} blame no peer")


if __name__ == "__main__":
    main(sys.argv[1])
