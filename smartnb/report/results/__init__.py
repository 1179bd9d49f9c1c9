"""The report of a trial's results: what is computed, the methods, and the other sections."""
