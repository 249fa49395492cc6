FIRST_SEED ?= 1

.PHONY: sync-simulate sync-workload sync-sabotage bench-planner

sync-simulate: SEEDS ?= 10000
sync-simulate: ## Run the sync simulation on SEEDS seeds (10,000)
	go test -count 1 -timeout 0 ./cli/syncer -run '^TestSimulation$$' -sim.first $(FIRST_SEED) -sim.seeds $(SEEDS)

sync-workload: SEEDS ?= 100
sync-workload: STEPS ?= 120
sync-workload: ## Run real programs on watching devices, on SEEDS seeds (100); WORKLOADS=git,sqlite picks some
	go test -count 1 -timeout 0 ./localdev/workload -workload.first $(FIRST_SEED) -workload.seeds $(SEEDS) \
		-workload.steps $(STEPS) -workload.only '$(WORKLOADS)'

sync-sabotage: ## Break three safety rules of sync in turn; the simulation must catch each
	cli/syncer/testdata/sabotage.sh

bench-planner: ## Measure the sync planner alone
	@printf '| Work | Paths a second | Target |\n|---|---|---|\n'
	@go test ./shared/syncplan -run '^$$' -bench Plan -count 5 | awk '/paths\/s/ { print $$5 }' | sort -n | \
		awk 'NR == 3 { printf "| Classify and order 100,000 paths | %d | 500000 |\n", $$1 } END { exit NR != 5 }'
