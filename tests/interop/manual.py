"""Runs every `sh` block of the README and the manual, in a scratch folder that has captures/.

Usage: manual.py PATH_TO_H2SCOPE
Each block has to succeed and to print something. Needs jq, and Python's `duckdb`.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import samples

# DuckDB's shell is not in Debian. This stands in for it, on the same engine.
DUCKDB = f"""#!{sys.executable}
import sys, duckdb
rows = duckdb.sql(sys.argv[2]).fetchall()
print(rows)
sys.exit(not rows)
"""


def main(binary: str) -> None:
    pages = [samples.ROOT / "README.md", *sorted((samples.ROOT / "docs").glob("*.md"))]
    count = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "captures").symlink_to(samples.ROOT / "captures")
        (folder / "h2scope").symlink_to(Path(binary).resolve())
        (folder / "duckdb").write_text(DUCKDB)
        (folder / "duckdb").chmod(0o755)
        environment = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}
        for page in pages:
            text = page.read_text()
            for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
                assert (page.parent / target).exists(), f"{page.name} links to {target}"
            for block in re.findall(r"^```sh\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
                done = subprocess.run(
                    ["bash", "-eo", "pipefail", "-c", block],
                    cwd=folder,
                    env=environment,
                    capture_output=True,
                    text=True,
                    check=False,
                )
                has_output = done.stdout or " -o " in block
                assert done.returncode == 0 and has_output, f"{page.name}:\n{block}\n{done.stderr}"
                count += 1
    assert count > 0
    print(f"{count} examples ran")


if __name__ == "__main__":
    main(sys.argv[1])
