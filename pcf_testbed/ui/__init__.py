"""The live view: a page from which to drive UEs and policy, and watch what is exchanged."""
