"""A city, and what is read off it: heights, streets, border and obstacles."""
