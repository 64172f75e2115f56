#!/bin/sh
# Usage: install.sh install BUILT | uninstall
# The Makefile runs this from the project's root, with VERSION, DESTDIR, PREFIX and LIBDIR set.
set -eu
umask 022

# absolute BASE PATH. Not every shell expands the tilde of PREFIX=~/local.
absolute() {
    case $2 in
        /* | ?:/*) echo "$2" ;;
        "~" | "~/"*) echo "$HOME${2#"~"}" ;;
        *) echo "$1/$2" ;;
    esac
}

# relative FROM TO, for two folders that exist.
relative() {
    from=$(cd "$1" && pwd -P) to=$(cd "$2" && pwd -P) up=
    while [ "${to#"$from"/}" = "$to" ]; do
        from=${from%/*} up=../$up
    done
    echo "$up${to#"$from"/}"
}

fill() {
    sed -e "s|@VERSION@|$VERSION|g" -e "s|@INCLUDE_FROM_LIB@|$(relative "$lib" "$include")|g" \
        -e "s|@BIN_FROM_LIB@|$bin_from_lib|g" -e "s|@SYSTEM_LIBRARIES@|$system_libraries|g" \
        "packaging/$1.in" > "$2/$1"
}

install_all() {
    staged=$(mktemp -d)
    trap 'rm -rf "$staged"' EXIT
    sh packaging/libraries.sh "$VERSION" "$1" "$staged"
    mkdir -p "$include" "$lib/pkgconfig" "$package" "$licences"

    platform=other bin_from_lib=.
    if [ -f "$staged/crfdr.dll" ]; then
        mkdir -p "$root/bin"
        mv "$staged/crfdr.dll" "$root/bin"
        platform=windows bin_from_lib=$(relative "$lib" "$root/bin")
    elif [ -f "$staged/libcrfdr.dylib" ]; then
        platform=apple
    fi
    system_libraries=$(sed -n "s/^$platform: //p" packaging/system-libraries.txt)

    for file in "$staged"/*; do
        # Writing over a library in place would crash the programs that have it mapped.
        rm -f "$lib/${file##*/}"
        cp -P "$file" "$lib"
    done
    # A build of the library alone has no program.
    for ending in "" .exe; do
        if [ -f "$1/complete$ending" ]; then
            mkdir -p "$root/bin"
            install "$1/complete$ending" "$root/bin/crfdr-complete$ending"
        fi
    done
    install -m 644 include/crfdr* bindings/fortran/crfdr* "$include"
    install -m 644 LICENSE-* "$licences"
    install -m 644 packaging/crfdrTargets.cmake "$package"
    fill crfdr.pc "$lib/pkgconfig"
    fill crfdrConfig.cmake "$package"
    fill crfdrConfigVersion.cmake "$package"
}

uninstall_all() {
    for header in include/crfdr* bindings/fortran/crfdr*; do
        rm -f "$include/${header##*/}"
    done
    rm -f "$lib"/libcrfdr.* "$lib/crfdr.lib" "$lib/crfdr.dll.lib" "$root/bin/crfdr.dll" "$lib/pkgconfig/crfdr.pc"
    rm -f "$root/bin/crfdr-complete" "$root/bin/crfdr-complete.exe"
    rm -rf "$package" "$licences"
}

prefix=$(absolute "$PWD" "${PREFIX:-/}")
root=$DESTDIR$prefix
lib=$DESTDIR$(absolute "$prefix" "$LIBDIR")
include=$root/include package=$lib/cmake/crfdr licences=$root/share/licenses/crfdr

case $1 in
    install) install_all "$2" ;;
    uninstall) uninstall_all ;;
    *) echo "usage: install.sh install BUILT | uninstall" >&2 && exit 2 ;;
esac
