"""The sample's components."""
