"""Ask of a finished plan whether it is worth flying: against the road, the weather and the people below."""
