"""Tone: histograms, the range, curves, and the transforms that are made of them."""
