# The benchmarks. docs/performance.md has their figures and methods.

BENCH_PARTS := sync storage drives owners functions planner lambda cleanup retention shell tasks

.PHONY: bench bench-sync bench-storage bench-drives bench-owners bench-functions

# One at a time even under -j, since each needs the machine to itself.
bench: ## Run every benchmark beside its peers (needs unison, syncthing, restic, zoxide, zsh and fish)
	@for part in $(BENCH_PARTS); do printf '\n## %s\n\n' $$part && $(MAKE) -s bench-$$part || exit; done

bench-sync: build tools $(RCLONE) ## Compare sync with rclone bisync, Unison and Syncthing
	@go run ./localdev/bench/sync $(BENCH_FLAGS)

bench-storage: build tools ## Compare plain and encrypted drives with restic; BENCH_FLAGS=-quick is a small trial
	@go run ./localdev/bench/storage $(BENCH_FLAGS)

bench-drives: tools ## Time requests and batches on very large drives; BENCH_FLAGS='-scale 0.02' is quicker
	@go run ./localdev/bench/drives $(BENCH_FLAGS)

bench-owners: build tools ## Measure 1,000 owners with a database each; BENCH_FLAGS='-owners 100' is quicker
	@go run ./localdev/bench/owners $(BENCH_FLAGS)

bench-functions: build tools ## Compare record, back and cancel with the bare driver
	@go run ./localdev/bench/functions $(BENCH_FLAGS)
