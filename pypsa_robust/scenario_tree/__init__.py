"""Trees of paths, which prove a day unsafe and bound the least storage from below."""
