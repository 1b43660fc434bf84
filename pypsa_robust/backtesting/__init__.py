"""Would it have helped? Many past days, each fitted, certified and dispatched on its own."""
