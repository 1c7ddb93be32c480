"""Speed, memory and quality measurements: `python -m benchmarks [NAME ...]`."""
