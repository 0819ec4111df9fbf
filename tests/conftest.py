import os
import signal

os.environ["QT_QPA_PLATFORM"] = "offscreen"

# A shell's background job ignores Ctrl-C, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
