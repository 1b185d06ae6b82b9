"""Programs that the benchmarks run in processes of their own. Each answers requests with lines of JSON."""
