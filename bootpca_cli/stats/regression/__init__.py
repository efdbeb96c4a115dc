"""Outcomes predicted from the components. The papers are those of `stats.bootstrap`."""
