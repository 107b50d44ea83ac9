"""The pattern of the streets: their bearing, and the lattice of lines that they follow."""
