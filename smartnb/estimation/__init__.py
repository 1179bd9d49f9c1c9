"""Estimating regimen means from a trial, or from thousands at once."""
