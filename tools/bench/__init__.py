"""The accuracy benchmarks. docs/measurements/accuracy.md gives their method and figures."""
