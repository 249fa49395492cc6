# Development tools, pinned here and installed outside go.mod. Each stamp file
# carries its version, so changing one fetches the tool again.

TOOLS := .tools

APIDIFF_VERSION       := v0.0.0-20261121134650-e1094eeca1b5
GOLANGCI_LINT_VERSION := v2.15.0
VERSITYGW_VERSION     := v1.8.0
LAMBDA_RIE_VERSION    := v0.0.0-20261030222936-bef5c4ba774d
RCLONE_VERSION        := v1.76.0
SQLD_PACKAGE_VERSION  := 0.24.1-pre.42

APIDIFF       := $(TOOLS)/.apidiff-$(APIDIFF_VERSION)
GOLANGCI_LINT := $(TOOLS)/.golangci-lint-$(GOLANGCI_LINT_VERSION)
VERSITYGW     := $(TOOLS)/.versitygw-$(VERSITYGW_VERSION)
LAMBDA_RIE    := $(TOOLS)/.aws-lambda-rie-$(LAMBDA_RIE_VERSION)
RCLONE        := $(TOOLS)/.rclone-$(RCLONE_VERSION)
SQLD          := $(TOOLS)/.sqld-$(SQLD_PACKAGE_VERSION)

# These are pinned by the lock files in localdev/tools, and stamped with their checksums.
checksum = $(firstword $(shell cat $(addprefix localdev/tools/,$(1)) | cksum))

GOFAKES3      := $(TOOLS)/.gofakes3-$(call checksum,gofakes3/go.mod gofakes3/main.go)
IAM_SIMULATOR := $(TOOLS)/.iam-$(call checksum,iam/package-lock.json)
MINIFLARE     := $(TOOLS)/.miniflare-$(call checksum,miniflare/package-lock.json)

npm-install = mkdir -p $(TOOLS)/$(1) && cp localdev/tools/$(1)/package*.json $(TOOLS)/$(1) && \
	(cd $(TOOLS)/$(1) && npm ci --ignore-scripts --no-audit --no-fund) && touch $@
go-install = mkdir -p $(TOOLS) && GOBIN='$(CURDIR)/$(TOOLS)' go install $(1) && touch $@

.PHONY: tools
tools: $(SQLD) $(VERSITYGW) $(GOFAKES3) $(LAMBDA_RIE) $(APIDIFF) $(IAM_SIMULATOR) ## Fetch the servers and tools that the tests run

$(APIDIFF):
	$(call go-install,golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION))

$(GOLANGCI_LINT):
	$(call go-install,github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION))

$(VERSITYGW):
	$(call go-install,github.com/versity/versitygw/cmd/versitygw@$(VERSITYGW_VERSION))

$(GOFAKES3):
	$(call go-install,-C localdev/tools/gofakes3 .)

$(IAM_SIMULATOR):
	$(call npm-install,iam)

$(MINIFLARE):
	$(call npm-install,miniflare)

$(LAMBDA_RIE):
	$(call go-install,github.com/aws/aws-lambda-runtime-interface-emulator/cmd/aws-lambda-rie@$(LAMBDA_RIE_VERSION))

$(RCLONE):
	$(call go-install,github.com/rclone/rclone@$(RCLONE_VERSION))

$(SQLD):
	mkdir -p $(TOOLS) && { command -v sqld >/dev/null || sh scripts/fetch-sqld.sh $(SQLD_PACKAGE_VERSION) $(TOOLS); } && touch $@
