# Checks that take too long for every commit. See docs/reliability.md.

SOAK     ?= 10m
FUZZTIME ?= 2m

.PHONY: soak race fuzz

soak: tools ## Hold 64 clients for ten minutes beside cleanup
	go test -timeout 0 ./localdev/reliability -run '^$$' -bench Soak -benchtime 1x -soak $(SOAK)

# The infra package is left out: its work is done by Node, in another process.
race: tools ## Run the tests under the race detector (needs a C compiler)
	CGO_ENABLED=1 go test -race -timeout 60m $$(go list ./... | grep -v /infra)

# Left alone, Go spends up to a minute on shrinking each new input, and so hardly fuzzes the larger formats.
fuzz: ## Fuzz every parser for FUZZTIME each
	@git grep -E '^func Fuzz' -- '*_test.go' | sed -E 's|/[^/]*:func (Fuzz[A-Za-z]*).*| \1|' | while read -r dir name; do \
		echo "$$dir $$name" && go test ./$$dir -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 20x || exit; done
