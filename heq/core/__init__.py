"""Arrays only: histograms, curves, local methods, colour and metrics."""
