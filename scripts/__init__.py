"""The offline build, the benchmarks and the comparisons."""
