name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  linux:
    name: Linux (the sound is not scored)
    runs-on: ubuntu-latest
    # The Debian release that the manual says was tried, with the oldest Rust that it allows.
    container: rust:1.94-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - name: Let git read a checkout that another user owns
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: rustup component add clippy rustfmt
      - run: .ci/run
      - name: Say that the sound was not scored
        run: |
          note="The test recordings may not be distributed, so this run has not checked quality/floors.toml."
          echo "::warning title=The sound was not scored::$note"
          echo "$note After a change to a filter, run \`quality/check\` on your own recordings." >>"$GITHUB_STEP_SUMMARY"

  windows:
    name: Windows (MSVC)
    runs-on: windows-latest
    timeout-minutes: 120
    env:
      GSTREAMER: 1.24.8
      PKG_CONFIG: C:\gstreamer\1.0\msvc_x86_64\bin\pkg-config.exe
      PKG_CONFIG_PATH: C:\gstreamer\1.0\msvc_x86_64\lib\pkgconfig
      FFMPEG_DIR: C:\vcpkg\installed\x64-windows
    steps:
      - name: Keep the files' line ends
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - name: Install GStreamer
        run: |
          foreach ($part in "gstreamer-1.0", "gstreamer-1.0-devel") {
            $site = "https://gstreamer.freedesktop.org/data/pkg/windows/$env:GSTREAMER/msvc"
            Invoke-WebRequest "$site/$part-msvc-x86_64-$env:GSTREAMER.msi" -OutFile "$part.msi"
            Start-Process msiexec -Wait -ArgumentList "/i $part.msi /qn ADDLOCAL=ALL INSTALLDIR=C:\gstreamer"
          }
          "C:\gstreamer\1.0\msvc_x86_64\bin" >>$env:GITHUB_PATH
      - name: Install FFmpeg
        run: |
          vcpkg install "ffmpeg[core,avcodec,avformat,swresample,mp3lame,opus,vorbis,zlib]:x64-windows"
          "$env:FFMPEG_DIR\bin" >>$env:GITHUB_PATH
      - run: cargo test --release --locked --tests --no-fail-fast

  macos:
    name: macOS
    runs-on: macos-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: brew install gstreamer ffmpeg pkgconf
      - run: cargo test --release --locked --tests --no-fail-fast
