"""Copula models."""
