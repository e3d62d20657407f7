"""What a checkpoint knows a function by, without calling it.

`fingerprint` is the way in. It compares the parts that `walk` finds, `objects` opens and `contents` digests.
"""
