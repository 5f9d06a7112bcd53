# shellcheck shell=bash
# Sourced by the other scripts, from the project's folder. The names are Debian's and Ubuntu's.

LIBRARY_PACKAGES=(
    libgstreamer1.0-dev libgstreamer-plugins-base1.0-dev libavformat-dev libavcodec-dev libavutil-dev libswresample-dev
    libssl-dev
)
BUILD_PACKAGES=("${LIBRARY_PACKAGES[@]}" build-essential pkg-config libclang-dev)
RUN_PACKAGES=(
    "${BUILD_PACKAGES[@]}" gstreamer1.0-tools gstreamer1.0-plugins-base gstreamer1.0-plugins-good
    gstreamer1.0-plugins-bad gstreamer1.0-plugins-ugly gstreamer1.0-libav
    python3-gst-1.0 python3-numpy python3-scipy espeak-ng
)
# shellcheck disable=SC2034
TEST_PACKAGES=(
    "${RUN_PACKAGES[@]}" ffmpeg gstreamer1.0-plugins-base-apps mkvtoolnix mpv openssl pipewire-bin qemu-user
    sox python3-pip python3-pytest python3-pytest-xdist
)

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# Installs those of the named packages that are missing, or names them where there is no apt.
need_packages() {
    local package missing=() as_root=()
    command -v cargo >/dev/null || fail "Rust is missing: install it with rustup"
    if ! command -v apt-get >/dev/null; then
        echo "This needs your system's equivalents of: $*" >&2
        return
    fi
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        command -v sudo >/dev/null || fail "ask an administrator to install: ${missing[*]}"
        as_root=(sudo)
    fi
    echo "Installing system packages: ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Debian has no VST3 host that a test can drive. pytest finds this one through pyproject.toml.
need_pedalboard() {
    [[ -d target/pedalboard ]] || "$1" -m pip install -q --no-deps --target target/pedalboard pedalboard==0.9.26
}

build_all() {
    cargo build --release --locked --target-dir target
    export GST_PLUGIN_PATH=$PWD/target/release PYTHONDONTWRITEBYTECODE=1
}
