"""Results as tables, CSV files and a web page."""
