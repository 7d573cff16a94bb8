#!/usr/bin/env bash
# Fuzzes each target for so many seconds, with libFuzzer on stable Rust: fuzz.sh SECONDS [TARGET]
set -euo pipefail
cd "$(dirname "$0")/../fuzz"

# Naming the target keeps the coverage flags away from build scripts.
target=$(rustc -vV | sed -n 's/^host: //p')
RUSTFLAGS="-Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=4 \
    -Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table \
    -Cllvm-args=-sanitizer-coverage-trace-compares" \
    cargo build --release --locked --target "$target" --target-dir target

mkdir -p artifacts corpus/{arguments,rules,stored_value,rdb}
# A value large enough for the table encoding, which mutation alone would take long to find.
{
    printf '\x2c\x01\xfe'
    for field in {100..399}; do printf '\x03\x01%sv\x01\x02\x03\x04%s\x20' "$field" "${field: -1}"; done
} >corpus/stored_value/table
{
    printf '\x00\x00\xfe\x01\x00\xfejob:=due\xfe'
    cat corpus/stored_value/table
} >corpus/stored_value/with-rule
# The records of real files, without their header and their end.
for file in ../tests/fixtures/*.rdb; do
    tail -c +10 "$file" | head -c -9 >"corpus/rdb/$(basename "$file")"
done
for name in ${2:-arguments rules stored_value rdb}; do
    "target/$target/release/$name" -max_total_time="$1" -timeout=5 -dict=words.dict -verbosity=0 \
        -print_final_stats=1 -artifact_prefix=artifacts/ "corpus/$name"
done
