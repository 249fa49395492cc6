# The serverless deployment: on AWS, and on this machine. See docs/deploy.md.

CDK_VERSION := 2.1149.0
CDK_CLI     := $(TOOLS)/.aws-cdk-$(CDK_VERSION)

# A stage is a file in infra/stages. Until there is a prod, synth shows the example.
STAGE       ?= $(if $(wildcard infra/stages/prod.toml),prod,example)
LAMBDA_ARCH ?= arm64
FUNCTIONS   := $(filter-out internal,$(notdir $(wildcard functions/*)))

# The deployer's own credentials may be those of an EC2 instance's role.
CDK = env -u AWS_EC2_METADATA_DISABLED CDK_DISABLE_CLI_TELEMETRY=true \
	$(TOOLS)/cdk/node_modules/.bin/cdk --app build/cdk.out --no-notices --no-lookups

.PHONY: lambdas lambda-zips synth real-stage deploy destroy run-lambda sam test-r2 test-arm64 bench-lambda

# No package that this installs has a dependency or a script.
$(CDK_CLI):
	mkdir -p $(TOOLS)/cdk && npm install --prefix $(TOOLS)/cdk --no-package-lock --ignore-scripts --no-audit --no-fund aws-cdk@$(CDK_VERSION) && touch $@

lambdas: ## Build each function into build/lambda/NAME/bootstrap
	GOOS=linux GOARCH=$(LAMBDA_ARCH) go build -trimpath -tags lambda.norpc -ldflags '$(LDFLAGS)' -o build/lambda-$(LAMBDA_ARCH)/ ./functions/...
	@rm -rf build/lambda && for name in $(FUNCTIONS); do \
		install -d build/lambda/$$name && install -m 755 build/lambda-$(LAMBDA_ARCH)/$$name build/lambda/$$name/bootstrap || exit; done

lambda-zips: lambdas ## Pack each function into build/dist
	go run ./infra/zips -arch $(LAMBDA_ARCH)

synth: lambdas ## Write the CloudFormation templates of STAGE to build/cdk.out
	rm -rf build/cdk.out
	go run -ldflags '-s -w' ./infra -stage 'infra/stages/$(STAGE).toml'

real-stage:
	@test '$(STAGE)' != example -a -f 'infra/stages/$(STAGE).toml' || { \
		echo 'Copy infra/stages/example.toml to infra/stages/$(patsubst example,prod,$(STAGE)).toml and edit it; see docs/deploy.md.' >&2; exit 2; }

deploy: real-stage synth $(CDK_CLI) ## Deploy STAGE to AWS
	$(CDK) bootstrap
	$(CDK) deploy --all --outputs-file build/$(STAGE)-outputs.json $(CDK_FLAGS)

destroy: real-stage synth $(CDK_CLI) ## Delete STAGE from AWS, but not its bucket or database
	$(CDK) destroy --all $(CDK_FLAGS)

# The harness is not left to `go run`, which would not pass a SIGTERM on.
run-lambda: tools ## Run the real functions on this machine, behind a local gateway
	go build -o build/run-lambda ./localdev/run
	@exec build/run-lambda -listen $(LISTEN)

sam: ## Write localdev/template.yaml and localdev/events again from the catalog
	go run ./localdev/sam

test-r2: tools $(MINIFLARE) ## Run the object suite, a sync and a cleanup on Cloudflare's R2 emulator
	go test -count 1 ./shared/objects ./localdev/e2e -run R2 -r2

test-arm64: tools ## Run the end-to-end tests on the arm64 functions, under qemu-aarch64-static
	go test -count 1 -timeout 60m ./localdev/e2e -arm64

bench-lambda: tools ## Measure each function's size, memory and cold start
	@go run ./localdev/bench/lambda
