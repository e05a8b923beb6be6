"""The host agent: the program that prepares a lab's machine for a trial and restores it after.

This package runs on the lab's machines, so it may use only Python 3.10, the standard library and
the modules that `sofbed.testbed.lab.code_bundle` lists.
"""
