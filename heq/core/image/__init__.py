"""Pixels: frames, chunks and stacks, sample types, colour and filters."""
