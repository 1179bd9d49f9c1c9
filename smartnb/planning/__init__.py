"""Power, sample size, and what is built on them."""
