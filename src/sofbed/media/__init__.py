"""Prepares video on the orchestrator: the source clip, the VNFs' commands and reference frames."""
