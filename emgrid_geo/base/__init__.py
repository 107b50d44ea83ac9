"""What every layer shares: errors, limits, progress, the local projection, safe files and text."""
