PREFIX ?= /usr/local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)

# scripts/deps.sh puts a Go here if the machine's is too old.
export PATH := $(CURDIR)/.tools/go/bin:$(PATH):/usr/local/go/bin:/usr/sbin:/sbin
# Through env, because make itself looks programs up on the PATH it started with.
GO := env go
BUILD := CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'
LINTER := .tools/golangci-lint

.PHONY: build run test test-all install demo bench lint cross clean help

build: ## Build bin/rbhorst (the default)
	@scripts/deps.sh go
	$(BUILD) -o bin/rbhorst ./agent/cmd/rbhorst

run: build ## Start the agent; with no configuration it is a proxy and needs no root
	@exec bin/rbhorst run $(if $(CONFIG),--config '$(CONFIG)')

test: ## Run the tests with the race detector, the large ones at a tenth of their size
	@scripts/deps.sh test
	$(GO) test -race -short -count=1 -timeout 25m ./...

test-all: ## Run the tests at full size
	@scripts/deps.sh test
	$(GO) test -race -count=1 -timeout 2h ./...

install: build ## Install the binary and its completions under PREFIX
	install -D -m 755 bin/rbhorst '$(DESTDIR)$(PREFIX)/bin/rbhorst'
	cd '$(DESTDIR)$(PREFIX)' && mkdir -p share/bash-completion/completions share/zsh/site-functions share/fish/vendor_completions.d
	bin/rbhorst completion bash > '$(DESTDIR)$(PREFIX)/share/bash-completion/completions/rbhorst'
	bin/rbhorst completion zsh > '$(DESTDIR)$(PREFIX)/share/zsh/site-functions/_rbhorst'
	bin/rbhorst completion fish > '$(DESTDIR)$(PREFIX)/share/fish/vendor_completions.d/rbhorst.fish'

demo: ## Play a video twice behind a router made of network namespaces
	@scripts/deps.sh demo
	@$(GO) run ./scripts/demo

bench: ## Measure speed, memory and recovery in the lab
	@scripts/deps.sh bench
	@$(GO) run ./scripts/bench

lint: $(LINTER) ## Run golangci-lint, go vet and shellcheck
	@scripts/deps.sh lint
	$(LINTER) run
	$(GO) vet ./...
	$(GO) mod tidy -diff
	shellcheck scripts/*.sh .ci/run

$(LINTER): scripts/lint/go.mod scripts/lint/go.sum
	@scripts/deps.sh go
	$(GO) build -C scripts/lint -o ../../$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

cross: ## Build bin/rbhorst-ARCH for mips, mipsle, arm and arm64
	@scripts/deps.sh go
	for arch in mips mipsle arm arm64; do \
		GOARCH=$$arch GOMIPS=softfloat GOARM=7 $(BUILD) -o bin/rbhorst-$$arch ./agent/cmd/rbhorst || exit; \
	done

clean: ## Remove what was built and downloaded
	rm -rf bin dist .tools

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-9s %s\n", $$1, $$2 }' Makefile
