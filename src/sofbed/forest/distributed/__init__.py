"""SOFDA across controllers that each hold one domain. `docs/planning.md` gives the protocol."""
