# SPDX-License-Identifier: GPL-3.0-or-later
# The steps are the repository's own scripts, so each can be run by hand in the same image.
name: test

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
    name: ${{ matrix.image }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        image: ["debian:12", "debian:13", "ubuntu:22.04", "ubuntu:24.04"]
    container:
      image: ${{ matrix.image }}
      # The tests make network and mount namespaces, and TUN interfaces.
      options: --privileged --init
    env:
      DEBIAN_FRONTEND: noninteractive
      LANG: C.UTF-8
    steps:
      - name: Install git
        run: |
          apt-get update -qq
          apt-get install -y -qq --no-install-recommends ca-certificates git
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the earlier releases are built from the history
      # Formatters and type stubs differ between systems, so style is checked on one.
      - name: Every check
        if: matrix.image == 'debian:12'
        run: .ci/run
      - name: The tests and the install routes
        if: matrix.image != 'debian:12'
        run: |
          scripts/test -q -n "$(nproc)" --dist worksteal
          scripts/test-install cmake deb wheel
