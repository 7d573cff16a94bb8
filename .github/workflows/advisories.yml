name: Advisories
on:
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:
permissions:
  contents: read
jobs:
  audit:
    runs-on: ubuntu-latest
    container: rust:1-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: cargo install --locked cargo-audit
      # Cargo.lock also names the OpenSSL that the packages hold.
      - run: cargo audit
