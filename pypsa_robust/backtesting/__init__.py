"""Would it have helped? Many past days, each fitted and then run as a window of `operate`."""
