"""Kendall's tau under censoring."""
