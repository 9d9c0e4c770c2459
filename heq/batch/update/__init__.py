"""--update: doing only the jobs whose outputs are missing or out of date."""
