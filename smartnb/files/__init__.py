"""Plan files, elicited tables and trial data, as people save them."""
