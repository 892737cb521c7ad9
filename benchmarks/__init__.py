"""Speed, memory and accuracy beside other methods. Run `python -m benchmarks`."""
