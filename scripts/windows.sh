# shellcheck shell=bash
# Cross-building for Windows on Debian, and running the result under wine. Sourced after packages.sh, from the project's
# folder. Everything goes into target/windows.

WINDOWS_TARGET=x86_64-pc-windows-gnu
WINDOWS_FOLDER=$PWD/target/windows
# shellcheck disable=SC2034
WINDOWS_BUILT=$WINDOWS_FOLDER/$WINDOWS_TARGET/release

# conda-forge has no standard library for this target, so cargo builds it from source.
make_windows_rust() {
    local rust=$WINDOWS_FOLDER/rust part
    local objects=$rust/lib/rustlib/$WINDOWS_TARGET/lib
    micromamba create -qy -p "$rust" -c conda-forge --no-deps {rust,rust-src,rust-std-x86_64-unknown-linux-gnu}=1.94.0
    mkdir -p "$objects"
    for part in rsbegin rsend; do
        "$rust/bin/rustc" --target $WINDOWS_TARGET --emit obj -Cpanic=abort -o "$objects/$part.o" \
            "$rust/lib/rustlib/src/rust/library/rtstartup/$part.rs"
    done
    touch "$rust/complete"
}

# GStreamer's own wheels have its DLLs, but nothing to link them with.
make_windows_gstreamer() {
    local folder=$WINDOWS_FOLDER/gstreamer version=1.28.7 wheel name
    rm -rf "$folder"
    mkdir -p "$folder/lib/pkgconfig"
    /usr/bin/python3 -m pip download -q --no-deps --platform win_amd64 --only-binary :all: -d "$folder/wheels" \
        gstreamer-{libs,cli,plugins,plugins-libs,ext-runtime}==$version
    for wheel in "$folder"/wheels/*.whl; do unzip -q "$wheel" -d "$folder/wheels"; done
    cp -al "$folder"/wheels/*.data/purelib/*/{bin,lib,libexec} "$folder" 2>/dev/null || [[ -d $folder/bin ]]
    rm -r "$folder/wheels"
    for name in {glib,gobject,gio,gmodule}-2.0 gst{reamer,base,audio,check,controller}-1.0; do
        ln -s "../bin/$name-0.dll" "$folder/lib/lib$name.dll"
    done
    describe() {
        printf 'Name: %s\nDescription: %s\nVersion: %s\nLibs: -L%s -l%s\n' "$1" "$1" "$3" "$folder/lib" "$2" \
            >"$folder/lib/pkgconfig/$1.pc"
    }
    for name in glib gobject gio; do describe $name-2.0 $name-2.0 2.80; done
    for name in base audio check controller; do describe gstreamer-$name-1.0 gst$name-1.0 $version; done
    describe gstreamer-1.0 gstreamer-1.0 $version
    touch "$folder/complete"
}

# Rust's standard library needs a DLL of Windows 10 that wine 8 lacks.
make_wine_prefix() {
    wineboot --init
    x86_64-w64-mingw32-gcc -shared -xc - -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll" <<END
#include <windows.h>
#include <ntsecapi.h>
BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T count) { return RtlGenRandom(bytes, count); }
END
    touch "$WINEPREFIX/complete"
}

# After this, cargo builds for Windows, and runs what it has built under wine.
use_windows() {
    [[ $WINDOWS_FOLDER != *[[:space:]]* ]] || fail "the compilers' flags cannot hold a path with spaces: move the checkout"
    command -v micromamba >/dev/null || fail "micromamba is missing: it installs conda-forge's Rust"
    need_packages "${BUILD_PACKAGES[@]}" g++-mingw-w64-x86-64-posix python3-pip unzip wine wine64 zip
    export RUSTC_BOOTSTRAP=1 WINEPREFIX=$WINDOWS_FOLDER/wine WINEDEBUG=-all LC_ALL=C.UTF-8
    [[ -e $WINDOWS_FOLDER/rust/complete ]] || make_windows_rust
    [[ -e $WINDOWS_FOLDER/gstreamer/complete ]] || make_windows_gstreamer
    [[ -e $WINDOWS_FOLDER/ffmpeg/complete ]] || packaging/build-windows-ffmpeg "$WINDOWS_FOLDER/ffmpeg"
    [[ -e $WINEPREFIX/complete ]] || make_wine_prefix

    # rustc links the C++ library by name, and must find only the static one, so that no more DLLs are needed.
    local static=$WINDOWS_FOLDER/static
    mkdir -p "$static"
    echo "INPUT($(x86_64-w64-mingw32-g++ -print-file-name=libstdc++.a) -l:libwinpthread.a -lgcc_eh -lmingwex -lmsvcrt -lkernel32)" >"$static/libstdc++.a"

    export PATH=$WINDOWS_FOLDER/rust/bin:$PATH CARGO_TARGET_DIR=$WINDOWS_FOLDER
    export CARGO_BUILD_TARGET=$WINDOWS_TARGET CARGO_UNSTABLE_BUILD_STD=std,panic_unwind
    export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUSTFLAGS="-L native=$static"
    local headers
    headers=$(echo /usr/lib/llvm-*/lib/clang/*/include)
    export BINDGEN_EXTRA_CLANG_ARGS="-isystem ${headers%% *} -isystem /usr/x86_64-w64-mingw32/include"
    export PKG_CONFIG_ALLOW_CROSS=1
    export PKG_CONFIG_LIBDIR=$WINDOWS_FOLDER/gstreamer/lib/pkgconfig:$WINDOWS_FOLDER/ffmpeg/lib/pkgconfig
    export WINEPATH="$WINDOWS_FOLDER/ffmpeg/bin;$WINDOWS_FOLDER/gstreamer/bin"
}
