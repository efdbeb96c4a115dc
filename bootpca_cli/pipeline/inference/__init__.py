"""What all analyses share. Each gives its own mathematics, and one driver does the rest."""
