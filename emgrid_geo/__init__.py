"""Site drone-delivery depots in real cities."""
