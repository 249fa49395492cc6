.PHONY: bench-tasks

bench-tasks: build ## Time np's resume and its live view
	@go run ./localdev/bench/tasks -binary build/tidemark
