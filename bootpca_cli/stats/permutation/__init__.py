"""Whether images go with behaviours, a design or an outcome at all. docs/pls.md has the method."""
