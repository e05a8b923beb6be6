"""The service overlay forest problem, its solutions and their checker, and the algorithms."""
