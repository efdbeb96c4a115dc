"""Tables and lists, as people and spreadsheets save them, and the TSV files that bootpca writes."""
