# shellcheck shell=bash
# Cross-building for 64-bit ARM, on Debian. Sourced after packages.sh, from the project's folder.
# ARM's libraries are unpacked under target/arm64, so the system gets no second architecture.

ARM_TARGET=aarch64-unknown-linux-gnu
ARM_FOLDER=$PWD/target/arm64
ARM_SYSROOT=$ARM_FOLDER/sysroot

# Leaves each package in $ARM_FOLDER/packages, for dpkg-shlibdeps, and all of them merged in the sysroot.
make_arm_sysroot() {
    local state=$ARM_FOLDER/apt archive package link
    local apt=(
        apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
        -o "APT::Sandbox::User=$(id -un)" -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
    )
    rm -rf "$state" "$ARM_FOLDER/packages" "$ARM_SYSROOT"
    mkdir -p "$state"/{lists,archives}/partial "$ARM_FOLDER/packages" "$ARM_SYSROOT"
    touch "$state/status"
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends \
        "${LIBRARY_PACKAGES[@]}" gstreamer1.0-plugins-base gstreamer1.0-tools
    for archive in "$state"/archives/*.deb; do
        package=$ARM_FOLDER/packages/$(dpkg-deb --field "$archive" Package)
        dpkg-deb --raw-extract "$archive" "$package"
        find "$package" -mindepth 1 -maxdepth 1 ! -name DEBIAN -exec cp -alf {} "$ARM_SYSROOT" \;
    done
    # An absolute link would lead out of the sysroot.
    while IFS= read -rd '' link; do
        ln -sfnr "$ARM_SYSROOT$(readlink "$link")" "$link"
    done < <(find "$ARM_SYSROOT" -type l -lname '/*' -print0)
    rm -r "$state"
    touch "$ARM_SYSROOT/complete"
}

# After this, cargo builds for ARM, and runs what it has built under qemu.
use_arm64() {
    [[ $ARM_SYSROOT != *[[:space:]]* ]] || fail "the compilers' flags cannot hold a path with spaces: move the checkout"
    need_packages "${BUILD_PACKAGES[@]}" g++-aarch64-linux-gnu qemu-user
    [[ -e $ARM_SYSROOT/complete ]] || make_arm_sysroot
    if [[ ! -d $("${RUSTC:-rustc}" --print target-libdir --target "$ARM_TARGET") ]]; then
        rustup target add "$ARM_TARGET" || fail "Rust's $ARM_TARGET target is missing: set RUSTC to a compiler with it"
    fi
    export CARGO_BUILD_TARGET=$ARM_TARGET
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUSTFLAGS="-C link-arg=--sysroot=$ARM_SYSROOT"
    # The processor is a Raspberry Pi 4's.
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -cpu cortex-a72 -L $ARM_SYSROOT"
    export BINDGEN_EXTRA_CLANG_ARGS="--sysroot=$ARM_SYSROOT"
    export PKG_CONFIG_ALLOW_CROSS=1
    export PKG_CONFIG_SYSROOT_DIR=$ARM_SYSROOT
    export PKG_CONFIG_LIBDIR=$ARM_SYSROOT/usr/lib/aarch64-linux-gnu/pkgconfig:$ARM_SYSROOT/usr/share/pkgconfig
    # GStreamer's plugin scanner is a program of its own, which would not start under qemu.
    export GST_REGISTRY_FORK=no GST_REGISTRY=$ARM_FOLDER/registry
    export GST_PLUGIN_SYSTEM_PATH=$ARM_SYSROOT/usr/lib/aarch64-linux-gnu/gstreamer-1.0
}
