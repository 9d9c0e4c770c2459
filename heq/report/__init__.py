"""CSVs, plots and the HTML page. Everything here makes or reads bytes; none of it opens files."""
