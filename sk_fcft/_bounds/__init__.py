"""Every bound, as a function from numbers to an interval. None trains, or keeps any state.

`screened` says where the bounds on further training may be used, and `check` tests them during a
search.
"""
