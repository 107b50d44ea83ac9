"""Whether a finished plan is worth flying: the road, the weather and the people below."""
