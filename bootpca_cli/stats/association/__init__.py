"""How closely scores go with what else is known of each image."""
