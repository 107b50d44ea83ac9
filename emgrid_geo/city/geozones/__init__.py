"""Official drone zones, and what each means for flights under a set of rules."""
