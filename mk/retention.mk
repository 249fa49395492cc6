.PHONY: bench-retention

bench-retention: build ## Time a retention policy against hand-written deletes (BENCH_FLAGS="-rows 100000" is quicker)
	@go run ./localdev/bench/retention -tidemark build/tidemark $(BENCH_FLAGS)
