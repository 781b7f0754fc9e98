name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  run:
    runs-on: ubuntu-24.04
    timeout-minutes: 360
    env:
      # A change gets the usual checks. A tag, the weekly run and a run by hand get the slow ones too.
      CHECKS: ${{ (github.event_name == 'pull_request' || (github.event_name == 'push' && github.ref_type == 'branch')) && '.ci/run' || '.ci/release' }}
      # Ubuntu's own Chromium is a snap, which Playwright cannot drive.
      CHROMIUM: /usr/bin/google-chrome
    steps:
      - uses: actions/checkout@v4
        with:
          # The compatibility checks build earlier releases.
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      # The slow checks get other versions of Rust and Python from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
        if: env.CHECKS == '.ci/release'
      # Root, because the tests make namespaces and change users.
      - run: sudo --preserve-env env "PATH=$PATH" "HOME=$HOME" "$CHECKS"
