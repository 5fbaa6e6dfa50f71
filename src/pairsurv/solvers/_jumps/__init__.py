"""Margins whose baseline hazards jump at the event times, within the joint likelihood."""
