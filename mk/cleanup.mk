.PHONY: bench-cleanup

bench-cleanup: tools ## Measure cleanup beside its baselines; BENCH_FLAGS='-scale 0.1' is quicker
	@go run ./localdev/bench/cleanup $(BENCH_FLAGS)
