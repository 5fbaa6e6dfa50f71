"""The timings behind ``make bench``. Each module has ``run(bench)``. No timing is a test."""
