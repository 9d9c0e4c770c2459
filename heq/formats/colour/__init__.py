"""What the samples of a picture mean as colours."""
