GO       ?= go
FUZZTIME ?= 10s
SOAKTIME ?= 10m

RELEASE         := 6424022
LINT_VERSION    := v2.15.0
APIDIFF_VERSION := v0.0.0-20261211212107-2c960c75c82f
TOOLS           := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/diamwire/bin
LINT            := $(TOOLS)/golangci-lint
APIDIFF         := $(TOOLS)/apidiff
MODULES         := . interop
PLATFORMS       := darwin/arm64 windows/amd64 linux/arm64

.PHONY: test test-race test-api bench fuzz soak lint linter apidiff compare interop test-sctp test-install

test:
	$(GO) test ./...

# Allocation tests are left out here: the race detector makes sync.Pool drop items.
test-race:
	@set -e; \
	if [ "$$($(GO) env CGO_ENABLED)" = 1 ] && command -v $$($(GO) env CC) >/dev/null; then \
		set -x; $(GO) test -race -tags diamwire_poison ./...; \
	else \
		echo "The race detector needs cgo and a C compiler, so this pass runs without it."; \
		set -x; CGO_ENABLED=0 $(GO) test -tags diamwire_poison ./...; \
	fi

test-api: apidiff
	.ci/test-api "$(APIDIFF)" $(RELEASE)

bench:
	$(GO) test -run '^$$' -bench . -benchmem $(ARGS) ./bench

fuzz:
	$(GO) run ./internal/test/fuzzall -time $(FUZZTIME) $(if $(JOBS),-jobs $(JOBS)) $(if $(TARGETS),-run '$(TARGETS)')

soak:
	DIAMWIRE_SOAKTIME=$(SOAKTIME) $(GO) test -tags diamwire_poison -count 1 -timeout 0 -v -run '^TestSoak' ./internal/test/scenario/soak

# Most of the time goes to compiling code that never runs, so it is not optimised, and the compiler gets more memory.
lint linter: export GOGC := 400
lint: linter
	@set -e; unformatted=$$("$$($(GO) env GOROOT)/bin/gofmt" -l .); \
	if [ -n "$$unformatted" ]; then echo "gofmt would change:"; echo "$$unformatted"; exit 1; fi
	@set -e; for module in $(MODULES); do \
		echo "build, vet and lint $$module"; \
		(cd $$module && $(GO) build ./... && $(GO) vet ./... && "$(LINT)" run --allow-parallel-runners ./...); \
	done
	@set -e; for platform in $(PLATFORMS); do \
		echo "build for $$platform"; \
		CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/} $(GO) build -gcflags='all=-N -l -dwarf=false' ./...; \
	done

# The tools are installed by version, so that their dependencies stay out of go.mod.
linter:
	@"$(LINT)" version 2>/dev/null | grep -qF "version $(LINT_VERSION:v%=%) " || \
		{ set -x; GOBIN="$(TOOLS)" $(GO) install -ldflags='-s -w' github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION); }

apidiff:
	@$(GO) version -m "$(APIDIFF)" 2>/dev/null | grep -qF $(APIDIFF_VERSION) || \
		{ set -x; GOBIN="$(TOOLS)" $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION); }

compare:
	cd interop && $(GO) run ./compare $(ARGS)

# With DIAMWIRE_REQUIRE, a stack that is not installed fails its tests instead of skipping them.
interop:
	cd interop && DIAMWIRE_REQUIRE=1 $(GO) test ./...

test-sctp:
	.ci/test-sctp

# Installs the last commit, not the working tree.
test-install:
	DIAMWIRE_INSTALL=1 $(GO) test -count 1 -v -run '^TestInstall$$' ./internal/test/scenario/limits
