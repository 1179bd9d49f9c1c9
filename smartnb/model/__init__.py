"""What is assumed: design, outcome family, response rule, dependence, aims and plan."""
