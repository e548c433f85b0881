#!/bin/sh
# Usage: fuzz/run.sh [SECONDS [TARGET...]]
# Fuzzes each target in turn, by default all for five minutes each. Needs cargo-fuzz.
# An input that fails is left in fuzz/artifacts. Once the cause is mended, move the input to
# tests/data/fuzz/TARGET, where `cargo test` runs it.
set -eu
cd "$(dirname "$0")/.."
seconds=${1:-300}
[ $# -eq 0 ] || shift
for target in ${*:-$(cargo fuzz list)}; do
    # The library forbids unsafe code, so a sanitizer would only cost time.
    cargo fuzz run --sanitizer none --debug-assertions "$target" -- \
        -max_total_time="$seconds" -max_len=16384 -timeout=10 -rss_limit_mb=1024
done
