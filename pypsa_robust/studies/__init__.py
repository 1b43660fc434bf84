"""Questions that take several solves: is the day safe, and how much storage does it need?"""
