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

go-install = mkdir -p $(TOOLS) && GOBIN='$(CURDIR)/$(TOOLS)' go install $(1) && touch $@

.PHONY: tools
tools: $(SQLD) $(VERSITYGW) $(LAMBDA_RIE) $(APIDIFF) ## Fetch the servers and tools that the tests run

$(APIDIFF):
	$(call go-install,golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION))

$(GOLANGCI_LINT):
	$(call go-install,github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION))

$(VERSITYGW):
	$(call go-install,github.com/versity/versitygw/cmd/versitygw@$(VERSITYGW_VERSION))

$(LAMBDA_RIE):
	$(call go-install,github.com/aws/aws-lambda-runtime-interface-emulator/cmd/aws-lambda-rie@$(LAMBDA_RIE_VERSION))

$(RCLONE):
	$(call go-install,github.com/rclone/rclone@$(RCLONE_VERSION))

$(SQLD):
	mkdir -p $(TOOLS) && { command -v sqld >/dev/null || sh scripts/fetch-sqld.sh $(SQLD_PACKAGE_VERSION) $(TOOLS); } && touch $@
