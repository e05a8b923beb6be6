"""Mininet and Open vSwitch, sealed in their own user, network, mount and PID namespaces.

`testbed` runs in the caller's process. `sandbox` is the first process inside the namespaces, and
drives the other modules.
"""
