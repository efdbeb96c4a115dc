"""What the steps share. An image goes through cohort, reading, decomposing, resampling, mapping."""
