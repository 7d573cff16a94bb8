# Debian's services may load code from under /usr/lib only.
PREFIX ?= /usr
LIBDIR ?= $(PREFIX)/lib/hashttl
BINDIR ?= $(PREFIX)/bin
SHAREDIR ?= $(PREFIX)/share
DOCDIR ?= $(SHAREDIR)/doc/hashttl
FUZZ_SECONDS ?= 60
# A test spends most of its time waiting for a server, so there are more threads than cores.
THREADS ?= $(shell expr 2 \* $$(getconf _NPROCESSORS_ONLN))

LIBRARY = $(CURDIR)/target/release/libhashttl.so
PROGRAMS = '$(dir $(LIBRARY))hashttl-check' '$(dir $(LIBRARY))hashttl-rdb'
MANUALS = $(dir $(LIBRARY))hashttl-manuals
SETUP := scripts/setup.sh
NEWER := newer_servers::
# Without these, the tests build a library and programs of their own, with the `debug_assert`s.
SHIPPED = HASHTTL_LIBRARY='$(LIBRARY)' HASHTTL_CHECKER='$(dir $(LIBRARY))hashttl-check'
PEERS := redis-7.0 valkey-8.1 redis-8.2 valkey-9.1
# The tests and the scripts find the library here, whatever the environment says.
export CARGO_TARGET_DIR := $(CURDIR)/target

.PHONY: build run test test-7.2 test-8.0 test-newer test-setup soak valgrind lint fuzz bench install install-files dist test-dist oldest-rust release-check

build:
	@$(SETUP) compiler
	cargo build --release --locked

# SERVER= names a server binary, PORT= its port, and ARGS= the module's load arguments.
run:
	@SERVER='$(SERVER)' $(SETUP) run
	@$(MAKE) --no-print-directory build
	@SERVER='$(SERVER)' PORT='$(PORT)' scripts/run.sh '$(LIBRARY)' $(ARGS)

test-setup:
	@$(SETUP) compiler $(PEERS) redis-5.0 redis-6.0 redis-6.2 redis-cli redis-benchmark nutcracker openssl python node

# SERVER= tests that binary in place of the four pinned hosts, and TEST= picks tests by name.
test: build test-setup
	$(SHIPPED) HASHTTL_SERVER='$(SERVER)' \
		cargo test --locked --workspace --no-fail-fast -- --test-threads $(THREADS) --skip $(NEWER) $(TEST)

# The server tests on Redis 7.2, which needs micromamba, with a library that has its `debug_assert`s.
# The recipes name their own hosts, and so would only run a second time.
test-7.2: test-setup
	@$(SETUP) redis-7.2
	HASHTTL_SERVER=.tools/servers/redis-7.2/server \
		cargo test --locked --workspace --test servers -- --test-threads $(THREADS) --skip $(NEWER) --skip clusters::recipes $(TEST)

# The main server tests on Debian's Valkey 8.0.
test-8.0: build test-setup
	@$(SETUP) valkey-8.0
	$(SHIPPED) HASHTTL_SERVER=.tools/servers/valkey-8.0/server \
		cargo test --locked --workspace --test servers -- --test-threads $(THREADS) \
		single::acl single::commands single::expiry single::persistence differential:: replicas::replication

# What needs the real search and JSON modules, Redis 7.4, or one of the newest servers.
test-newer: build test-setup
	@$(SETUP) redis-7.2 redis-stack-7.2 redis-7.4 redis-8.6 redis-8.8 redis-8.10 valkey-9.0
	$(SHIPPED) cargo test --locked --workspace --test servers -- --test-threads $(THREADS) $(NEWER)$(TEST)

# SEED= repeats a run, and MINUTES= says how long its random part goes on. It needs the git history.
soak: build test-setup
	@$(SETUP) redis-8.10
	scripts/releases.sh adca3ec f75b5fe 751ca9d 704a52a b6579da
	$(SHIPPED) HASHTTL_SERVER='$(SERVER)' HASHTTL_SEED='$(SEED)' HASHTTL_MINUTES='$(MINUTES)' \
		cargo test --locked --workspace --test servers -- --ignored --nocapture --test-threads 1 \
		$(if $(TEST),soak::$(TEST),soak:: half_a_minute)

valgrind: build test-setup
	@$(SETUP) valgrind valkey-8.1-libc
	$(SHIPPED) HASHTTL_VALGRIND=1 HASHTTL_SERVER='$(SERVER)' cargo test --locked --workspace --test servers -- --skip $(NEWER) $(TEST)

# It gets valgrind for a header that one of the C fixtures includes.
lint:
	@$(SETUP) compiler c++ valgrind shellcheck cppcheck luacheck linters python node
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	RUSTDOCFLAGS='-D warnings' cargo doc --locked --workspace --no-deps --document-private-items
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	cargo clippy --locked --manifest-path fuzz/Cargo.toml -- -D warnings
	shellcheck scripts/*.sh .ci/run
	$(CC) -fsyntax-only -Wall -Wextra -Werror src/commands/*.c tests/fixtures/*.c
	cppcheck --quiet --enable=warning,style,portability --error-exitcode=1 src/commands/*.c tests/fixtures/*.c
	luacheck --quiet --std lua51 --read-globals redis -- examples/prometheus/*.lua
	.tools/linters/bin/hadolint packaging/Dockerfile examples/containers/*.Dockerfile
	.tools/linters/bin/yamllint --strict --config-file packaging/yamllint.yaml examples/containers examples/prometheus .github
	.tools/linters/bin/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	.tools/linters/bin/check-jsonschema --builtin-schema vendor.compose-spec examples/containers/compose.yaml
	cd examples/python && export PATH='$(CURDIR)/.tools/python/bin':"$$PATH" && \
		ruff check --no-cache && ruff format --no-cache --check && mypy --strict --cache-dir=/dev/null .
	cd examples/node && npm run --silent lint

# The workspace must build with the Rust that Cargo.toml names.
oldest-rust:
	@$(SETUP) compiler oldest-rust
	RUSTC='$(CURDIR)/.tools/oldest-rust/bin/rustc' .tools/oldest-rust/bin/cargo check --locked --target-dir target/oldest-rust

fuzz:
	@$(SETUP) compiler c++
	scripts/fuzz.sh $(FUZZ_SECONDS)

# Rewrites the figures and the chart in docs/. ONLY= picks sections by name.
bench: build test-setup
	@$(SETUP) $(PEERS) redis-8.10 redis-benchmark valgrind time
	scripts/releases.sh b6579da
	$(SHIPPED) cargo bench --locked --profile test --bench peers -- $(ONLY)

# Under sudo there may be no cargo; then it takes the library that `make` built.
install: $(if $(shell command -v cargo),build)
	@$(MAKE) --no-print-directory install-files

install-files:
	install -D -m 755 '$(LIBRARY)' '$(DESTDIR)$(LIBDIR)/libhashttl.so'
	install -D -m 755 -t '$(DESTDIR)$(BINDIR)' $(PROGRAMS)
	umask 022 && '$(MANUALS)' '$(DESTDIR)$(SHAREDIR)'
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)' README.md CHANGELOG.md CONTRIBUTING.md SECURITY.md LICENSE
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/docs' docs/*
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/examples/prometheus' examples/prometheus/*
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/examples/python' examples/python/*.py
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/examples/containers' examples/containers/*

dist: build
	@$(SETUP) packaging
	scripts/dist.sh

# MUSL_SERVER= also tests the musl library, in that server.
test-dist: dist test-setup
	@$(SETUP) bsdtar man qemu arm64 prometheus debian-services buildah image-base
	RUST_TEST_THREADS=$(THREADS) scripts/test-dist.sh

# All that a release needs but the benchmark, which changes the manual. It needs root and the git history.
release-check:
	scripts/release-ready.sh
	cargo package --locked --workspace --exclude testkit --exclude hashttl-manuals
	.ci/run
	$(MAKE) test-dist
	$(MAKE) fuzz
	$(MAKE) soak
