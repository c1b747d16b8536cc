"""Files for the command line. Nothing here is part of the public interface.

Readers raise a ValueError that gives the cause; the caller names the file. Writers return a
sentence for each thing that the format could not hold.
"""
