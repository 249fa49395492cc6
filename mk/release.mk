PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

.PHONY: dist windows-check demo openapi

dist: ## Pack the command for Linux and macOS, and the functions, into build/dist
	rm -rf build/dist
	$(MAKE) lambda-zips
	sh scripts/dist.sh '$(VERSION)' '$(LDFLAGS)' $(PLATFORMS)

windows-check: ## Check that the command compiles for Windows
	GOOS=windows GOARCH=amd64 go build -o /dev/null ./cli/tidemark

demo: build ## Take a half-minute tour in a temporary folder
	@bash scripts/demo.sh build/tidemark

openapi: ## Write docs/openapi.json again
	go test -count 1 ./shared/app -run OpenAPI -update
