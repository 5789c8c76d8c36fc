import os
import signal

# Left to itself, a kernel's way of running would depend on the tests before it, and so would the
# last bits of a result. `tests/compiler` sets the other modes, and compares them with this one.
os.environ.setdefault("PROXEL_COMPILE", "always")
# A shell starts a background job with Ctrl-C ignored, and the tests of Ctrl-C would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
