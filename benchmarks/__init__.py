"""Each module measures one thing: run it with `python -m benchmarks.NAME`."""
