"""The samples, examples and pictures of the docs."""
