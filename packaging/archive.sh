#!/usr/bin/env bash
# Usage: archive.sh library|mex FOLDER
# Writes one of a release's archives for this system into FOLDER. `library` takes cargo's output for the whole workspace
# from LIB_DIR, and `mex` the file that crfdr_build has made.
set -euo pipefail
kind=$1
mkdir -p "$2"
folder=$(cd "$2" && pwd)
cd "$(dirname "$0")/.."
version=$(sed -n 's/^version = "\(.*\)".*/\1/p' Cargo.toml)
if [[ ${GITHUB_REF_TYPE:-} == tag && $GITHUB_REF_NAME != "v$version" ]]; then
    echo "the tag is $GITHUB_REF_NAME, but the version is $version" >&2
    exit 1
fi
system=$(uname -s | sed 's/^\(MINGW\|MSYS\).*/Windows/' | tr '[:upper:]' '[:lower:]')
name=crfdr-$version-$kind-$system-$(uname -m)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

case $kind in
    library)
        built=$(cd "${LIB_DIR:-target/release}" && pwd)
        cmake -S . -B "$work/build" -DCRFDR_PREBUILT="$built" -DCMAKE_INSTALL_PREFIX="$work/$name" -DCMAKE_INSTALL_LIBDIR=lib
        cmake --build "$work/build" --config Release
        cmake --install "$work/build" --config Release
        ending=$([ "$system" != windows ] || echo .exe)
        mkdir -p "$work/$name/bin"
        cp "$built/complete$ending" "$work/$name/bin/crfdr-complete$ending"
        ;;
    mex)
        mkdir -p "$work/$name/private"
        cp bindings/matlab/*.m LICENSE-* "$work/$name"
        cp bindings/matlab/private/*.m bindings/matlab/private/crfdr_mex.mex* "$work/$name/private"
        rm "$work/$name/crfdr_build.m"
        ;;
    *)
        echo "usage: archive.sh library|mex FOLDER" >&2
        exit 2
        ;;
esac
cp CHANGELOG.md "$work/$name"
tar -czf "$folder/$name.tar.gz" -C "$work" "$name"
