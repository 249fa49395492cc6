# `make help` lists the targets. Those of one part of the product are in mk/.

export CGO_ENABLED := 0
export AWS_EC2_METADATA_DISABLED := true

PREFIX  ?= /usr/local
LISTEN  ?= 127.0.0.1:8787
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
LDFLAGS  = -s -w -X tidemark/internal/buildinfo.Version=$(VERSION)

.DEFAULT_GOAL := build
.PHONY: build run test lint install help

include mk/tools.mk
include $(filter-out mk/tools.mk,$(wildcard mk/*.mk))

build: ## Build build/tidemark
	go build -ldflags '$(LDFLAGS)' -o build/tidemark ./cli/tidemark

run: build ## Start the API and the schedules on embedded stores in build/home
	@TIDEMARK_HOME=$${TIDEMARK_HOME:-$(CURDIR)/build/home} build/tidemark serve --listen $(LISTEN) --welcome

test: tools ## Fetch the pinned servers and run every test
	go test -timeout 30m ./...

lint: $(GOLANGCI_LINT) ## Run golangci-lint
	$(TOOLS)/golangci-lint run ./...

install: build ## Install tidemark and np under PREFIX
	install -d '$(DESTDIR)$(PREFIX)/bin'
	install -m 755 build/tidemark '$(DESTDIR)$(PREFIX)/bin/tidemark'
	ln -sf tidemark '$(DESTDIR)$(PREFIX)/bin/np'

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "%-14s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
