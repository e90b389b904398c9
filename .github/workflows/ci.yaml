name: ci

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable
      - uses: Swatinem/rust-cache@v2
      - run: cargo fmt --check
      - run: cargo clippy --workspace --all-targets --locked -- -D warnings
      - run: cargo test --workspace --locked
      - run: |
          git grep -lE '^#!.*(ba)?sh$|^# shellcheck shell=' | xargs shellcheck --external-sources --source-path=SCRIPTDIR

  kind:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable
      - uses: Swatinem/rust-cache@v2
      - run: sudo apt-get update
      - run: e2e/run
      - if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: diagnostics
          path: target/e2e/diagnostics

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: docker build -t sojourn:ci .
      - run: docker run --rm sojourn:ci --version
