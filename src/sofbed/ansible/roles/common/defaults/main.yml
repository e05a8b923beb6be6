---
# A user who may run `ip` and `tc` with sudo and no password. This is equivalent to root access.
common_sudoer: ""
