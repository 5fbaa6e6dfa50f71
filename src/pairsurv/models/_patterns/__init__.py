"""Patterns in the data which show that they are no random sample of ordinary pairs. Only ``_review`` sees a frame."""
