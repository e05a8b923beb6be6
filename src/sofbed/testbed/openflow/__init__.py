"""Rules reach switches through `Tables`, by our own controller or an outside one."""
