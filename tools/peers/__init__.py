"""Runs other map-makers beside ringscan, for tools/compare-peers and tools/benchmark."""
