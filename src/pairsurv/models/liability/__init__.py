"""The liability-threshold model at a horizon."""
