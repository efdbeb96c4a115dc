"""Finds images that are unlike the rest, before they become a component."""
