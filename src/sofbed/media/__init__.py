"""Prepares video on the orchestrator: the source clip, the VNFs' commands and reference frames.

- `download`, `probe` and `clip` turn the user's video into the clip that sources play.
- `vnf_kinds` has one file for each kind of VNF. They build their commands with `commands`.
- `validation` runs the clip through a chain offline, and `reference` keeps frames of the result.
- `cache` stores the downloads, the clips and the reference frames.
"""
