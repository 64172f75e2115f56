# docs/install.md describes the targets and variables.
PREFIX ?= /usr/local
LIBDIR ?= lib
CARGO ?= cargo
CFLAGS ?= -O2 -Wall -Wextra

version := $(shell sed -n 's/^version = "\(.*\)".*/\1/p' Cargo.toml)
built := $(or $(PREBUILT),$(or $(CARGO_TARGET_DIR),target)/release)
examples := $(patsubst c_examples/%.c,build/bin/%,$(filter-out %/complete_mpi.c,$(wildcard c_examples/*.c)))
installer = VERSION="$(version)" DESTDIR="$(DESTDIR)" PREFIX="$(PREFIX)" LIBDIR="$(LIBDIR)" CC="$(CC)" sh packaging/install.sh

# Windows has no rpath.
ifeq ($(OS),Windows_NT)
exe := .exe
export PATH := $(abspath $(built)):$(PATH)
endif

.PHONY: all examples run test test-release test-valgrind test-pip test-cross header bench install uninstall dist clean

all:
	$(if $(PREBUILT),,$(CARGO) build --release --locked --workspace)

examples: $(examples) build/bin/complete

build/bin/complete: all
	@mkdir -p build/bin
	cp "$(built)/complete$(exe)" build/bin

build/bin/%: c_examples/%.c all
	@mkdir -p build/bin
	$(CC) -std=c99 $(CPPFLAGS) $(CFLAGS) -Iinclude -o $@ $< $(LDFLAGS) -L"$(built)" -Wl,-rpath,"$$(cd "$(built)" && pwd)" -lcrfdr -lm

run: examples
	build/bin/complete_mtx data/fertility.mtx

test:
	$(CARGO) test --release --locked --workspace
	$(MAKE) all
	LIB_DIR="$(built)" tests/run

test-release test-valgrind test-pip: test-%: all
	LIB_DIR="$(built)" tests/run $*

test-cross:
	bash tests/cross/windows.sh
	bash tests/cross/arm.sh

header:
	CRFDR_REGENERATE=1 $(CARGO) test --release --test header

bench: all
	CARGO="$(CARGO)" LIB_DIR="$(built)" benches/run $(ARGS)

# sudo usually hides cargo, and then `make && sudo make install` installs what make built.
install: $(if $(shell command -v $(CARGO)),all)
	$(installer) install "$(built)"

uninstall:
	$(installer) uninstall

dist:
	@mkdir -p build
	git --git-dir=.git archive --prefix=crfdr-$(version)/ -o build/crfdr-$(version).tar.gz HEAD

# Other projects may share a CARGO_TARGET_DIR, so only this package's files leave it.
clean:
	rm -rf build target
	$(if $(CARGO_TARGET_DIR),$(CARGO) clean --release --package crfdr --package crfdr-cli)
