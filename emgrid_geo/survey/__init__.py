"""What both flight models read off a city: street bearing, border and obstacles."""
