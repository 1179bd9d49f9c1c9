"""Plots, panels and the written report."""
