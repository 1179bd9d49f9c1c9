"""Drawing trials from a plan."""
