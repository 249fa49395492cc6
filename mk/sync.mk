SEEDS      ?= 10000
FIRST_SEED ?= 1

.PHONY: sync-simulate sync-sabotage sync-fuzz

sync-simulate: ## Run the sync simulation on SEEDS seeds (10,000)
	go test -count 1 -timeout 0 ./cli/syncer -run '^TestSimulation$$' -sim.first $(FIRST_SEED) -sim.seeds $(SEEDS)

sync-sabotage: ## Break three safety rules of sync in turn; the simulation must catch each
	cli/syncer/testdata/sabotage.sh

sync-fuzz: ## Fuzz the readers of packs and delta tokens for FUZZTIME each
	go test ./internal/pack -run '^$$' -fuzz FuzzSplit -fuzztime $(or $(FUZZTIME),2m)
	go test ./shared/drive -run '^$$' -fuzz FuzzParseToken -fuzztime $(or $(FUZZTIME),2m)
