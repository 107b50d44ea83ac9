"""What stands on the ground and how high, and which of it a flight must go round."""
