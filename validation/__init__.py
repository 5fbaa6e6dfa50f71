"""The long Monte Carlo studies behind ``make validate``. Each module has ``run(report)`` and writes one page."""
