"""From forests to rules and processes. Nothing here touches a testbed."""
