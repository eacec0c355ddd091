"""The report of an output folder: one HTML page and its pictures."""
