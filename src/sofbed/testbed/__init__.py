"""Testbeds: OpenFlow switches, their controller, and hosts that are reached over SSH.

A trial describes what it needs in a `spec.TestbedSpec`, and then uses the testbed only through
`interface.Testbed`. The subpackages are:

- `emulated`: a Mininet network on this machine, built afresh for each trial.
- `lab`: real switches and hosts, listed in an inventory.
- `virtual_lab`: a Mininet network that behaves like a lab, for practice and for tests.
- `openflow`: the controllers through which both kinds of testbed install flow entries.
"""
