name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  run:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          # The compatibility checks build earlier releases.
          fetch-depth: 0
      # Root, because the tests make namespaces and change users.
      - run: sudo --preserve-env env "PATH=$PATH" "HOME=$HOME" .ci/run
