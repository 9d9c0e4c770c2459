"""Histogram equalization and its relatives, for NumPy arrays."""

__version__ = "0.1.0"
