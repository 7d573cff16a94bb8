name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    # The tests take Redis 7.0 from Debian 12.
    container: rust:1-bookworm
    steps:
      - uses: actions/checkout@v4
      # Redis 7.2 comes from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: rustup component add clippy rustfmt
      - run: .ci/run
