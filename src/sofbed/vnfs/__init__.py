"""The programs that run on hosts: source, relay, VNF runner, viewer and background flow.

Each is started as `python -m sofbed.vnfs.NAME`, and is a `Role` that `agent` connects to the
orchestrator. A host has only Python 3.10, its standard library and `vlc`, so import nothing else.
"""
