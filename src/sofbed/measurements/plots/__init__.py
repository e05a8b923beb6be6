"""Pictures of networks, forests and results."""
