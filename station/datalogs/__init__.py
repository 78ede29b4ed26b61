"""Files of parts as testers and people write them, read into one form.

A file is a list of sections, each with its own columns, units and limits. A record is one test of
one part, and `Parts` says which records belong together.
"""
