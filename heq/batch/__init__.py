"""Plans jobs from paths, runs them on an executor and writes their files. It never prints."""
