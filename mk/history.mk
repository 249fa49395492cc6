.PHONY: bench-shell

bench-shell: build ## Measure the shell hook and bd beside zoxide
	@go run ./localdev/bench/shell -tidemark build/tidemark
