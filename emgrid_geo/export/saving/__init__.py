"""Replace our files in a folder all at once, and leave the user's as they are."""
