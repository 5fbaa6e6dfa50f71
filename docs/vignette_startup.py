"""Runs before each vignette, so that a warning fails the build as it would fail a test."""

import warnings

warnings.simplefilter("error")
# The kernel gives one of these as it shuts down.
warnings.simplefilter("ignore", PendingDeprecationWarning)
