"""Turning the paths, URLs and lists that the user gives into a list of images."""
