"""The sentences that results carry: their notices and their assumptions.

The computing layers decide what there is to say, and pass the facts. How it is said is here.
"""
