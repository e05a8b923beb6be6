"""A virtual lab, for practice and for tests: a Mininet network that behaves like a real lab.

sofbed reaches it only as it reaches a real lab, through an inventory and SSH. `lab` starts it and
writes those files. `sandbox` is the first process inside its namespaces.
"""
