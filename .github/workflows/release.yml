# A tag such as v1.0.0 builds the packages, and attaches them to a draft release.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  check:
    uses: ./.github/workflows/ci.yml

  deb:
    strategy:
      matrix:
        architecture: [amd64, arm64]
    runs-on: ubuntu-latest
    container: rust:1.94-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - name: Check that the tag is the version
        shell: bash
        run: test "$GITHUB_REF_NAME" = "v$(cargo pkgid -p stagehand | sed 's/.*[#@]//')"
      - run: packaging/build-deb ${{ matrix.architecture }}
      - uses: actions/upload-artifact@v4
        with:
          name: deb-${{ matrix.architecture }}
          path: dist/*.deb

  zip:
    runs-on: ubuntu-latest
    container: rust:1.94-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
      - run: packaging/build-zip
      - uses: actions/upload-artifact@v4
        with:
          name: zip
          path: dist/*.zip

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: |
          podman build -f packaging/Containerfile -t stagehand .
          podman run --rm stagehand --version
          podman save stagehand | gzip >"stagehand-${GITHUB_REF_NAME#v}-image.tar.gz"
      - uses: actions/upload-artifact@v4
        with:
          name: image
          path: stagehand-*-image.tar.gz

  draft:
    needs: [check, deb, zip, image]
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" --draft --notes-file CHANGELOG.md dist/*
        env:
          GH_TOKEN: ${{ github.token }}
