"""The problem and its answer as frozen values, valid once built."""
