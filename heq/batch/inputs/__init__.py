"""From the paths, URLs and lists that the user gives to the images that they stand for."""
