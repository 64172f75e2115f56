#!/bin/sh
# Usage: libraries.sh VERSION BUILT OUT
# Turns cargo's output in the folder BUILT into the libraries to install, in the folder OUT.
#
# The soname is given here and not in a build script: cargo makes no file of that name, so programs
# linked against its folder would not start, and it passes the flag on to every dependent crate.
set -eu
version=$1 built=$2 out=$3
major=${version%%.*}
mkdir -p "$out"

# Rust's archive has thousands of global symbols, which clash with those of any other Rust library.
# So it becomes one object in which only the interface is global, and both libraries come from that.
elf() {
    object=$out/crfdr.o
    # The compiler knows the tools for its own target.
    tool() { ${CC:-cc} -print-prog-name="$1"; }
    : "${NM:=$(tool nm)}" "${LD:=$(tool ld)}" "${OBJCOPY:=$(tool objcopy)}" "${AR:=$(tool ar)}"
    roots=$("$NM" -D --defined-only "$built/libcrfdr.so" | awk '$3 ~ /^crfdr_/ { print "-u", $3 }')
    # Section groups are dissolved, or a later link would drop ours for another library's copy.
    "$LD" -r --gc-sections --force-group-allocation $roots -o "$object" "$built/libcrfdr.a"
    "$OBJCOPY" --wildcard --keep-global-symbol='crfdr_*' --strip-debug \
        --remove-section=.llvmbc --remove-section=.llvmcmd "$object"
    # This drops the names that only discarded code needed.
    "$OBJCOPY" --strip-unneeded --wildcard --keep-symbol='_ZN*' --keep-symbol='_R*' "$object"
    rm -f "$out/libcrfdr.a"
    "$AR" rcs "$out/libcrfdr.a" "$object"
    ${CC:-cc} -shared ${LDFLAGS:-} -Wl,-soname,"libcrfdr.so.$major" -Wl,-z,defs,-z,relro,-z,now,-z,noexecstack \
        -o "$out/libcrfdr.so.$version" "$object" -lpthread -ldl -lm
    rm "$object"
    ln -sf "libcrfdr.so.$version" "$out/libcrfdr.so.$major"
    ln -sf "libcrfdr.so.$major" "$out/libcrfdr.so"
}

mach_o() {
    cp "$built/libcrfdr.a" "$out"
    cp "$built/libcrfdr.dylib" "$out/libcrfdr.$major.dylib"
    install_name_tool -id "@rpath/libcrfdr.$major.dylib" "$out/libcrfdr.$major.dylib"
    # The new name voids the signature, without which Apple silicon loads nothing.
    codesign --force --sign - "$out/libcrfdr.$major.dylib"
    ln -sf "libcrfdr.$major.dylib" "$out/libcrfdr.dylib"
}

if [ -f "$built/libcrfdr.so" ]; then
    elf
elif [ -f "$built/libcrfdr.dylib" ]; then
    mach_o
elif [ -f "$built/libcrfdr.dll.a" ]; then
    cp "$built/crfdr.dll" "$built/libcrfdr.dll.a" "$built/libcrfdr.a" "$out"
elif [ -f "$built/crfdr.dll.lib" ]; then
    cp "$built/crfdr.dll" "$built/crfdr.dll.lib" "$built/crfdr.lib" "$out"
else
    echo "$built holds no crfdr library: run make first" >&2
    exit 1
fi
