"""States above the lowest: a survey that counts them, and the study's method for the one that is wanted."""
