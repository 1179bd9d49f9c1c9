"""Size and analyse a SMART with a repeated, often overdispersed count outcome."""
