"""Every bound, as a function from numbers to an interval. None trains, or keeps any state.

`check` tests the bounds on further training during a search.
"""
