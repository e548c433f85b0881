"""Checks real output against docs/export.schema.json, and HAR against the published schema.

Usage: schemas.py PATH_TO_H2SCOPE
Needs Python's `jsonschema`, and npm's `har-validator` in NODE_PATH.
"""

import json
import subprocess
import sys
from typing import Any

import jsonschema
import samples

EXPORTS = [
    ("block", []),
    ("block", ["--explain"]),
    ("frame", ["--explain", "--redact"]),
    ("stream", ["--bodies", "--explain"]),
    ("connection", []),
]
VALIDATE_HAR = """
require('har-validator').har(JSON.parse(require('fs').readFileSync(0, 'utf8')))
  .catch(error => { console.error(error.errors); process.exit(1) })
"""
JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", list: "array"}


def closed(node: Any) -> Any:
    """The schema allows keys that are yet to come. Today's output must have none."""
    if not isinstance(node, dict):
        return node
    extra = {"additionalProperties": False} if "properties" in node else {}
    return {key: closed(value) for key, value in node.items()} | extra


def note_types(value: Any, types: dict[str, str]) -> None:
    if isinstance(value, list):
        for item in value:
            note_types(item, types)
    elif isinstance(value, dict):
        for key, item in value.items():
            if item is not None:
                kind = JSON_TYPES.get(type(item), "object")
                assert types.setdefault(key, kind) == kind, f"`{key}` has two types"
                note_types(item, types)


def main(binary: str) -> None:
    schema = json.loads((samples.ROOT / "docs/export.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    definitions = closed(schema["$defs"])

    def validate(records: list[Any], name: str) -> int:
        strict = jsonschema.Draft202012Validator({"$defs": definitions, "$ref": f"#/$defs/{name}"})
        for record in records:
            strict.validate(record)
        return len(records)

    checked = dict.fromkeys([unit for unit, _ in EXPORTS] + ["finding", "HAR entry"], 0)
    types: dict[str, str] = {}
    for arguments in samples.own() + samples.outside("clean", "damaged", "public"):
        for unit, options in EXPORTS:
            records = samples.records(binary, "export", "--per", unit, *options, *arguments)
            checked[unit] += validate(records, unit)
            note_types(records, types)
            for record in records[:1]:
                jsonschema.validate(record, schema)
        findings = samples.records(binary, "check", "--json", *arguments, accepted=(0, 1))
        checked["finding"] += validate(findings, "finding")
        for option in ("--bodies", "--redact"):
            har = samples.output(binary, "export", "--format", "har", option, *arguments)
            subprocess.run(["node", "-e", VALIDATE_HAR], input=har.encode(), check=True)
            checked["HAR entry"] += len(json.loads(har)["log"]["entries"])
    assert all(checked.values()), checked
    print(f"valid: {checked}")


if __name__ == "__main__":
    main(sys.argv[1])
