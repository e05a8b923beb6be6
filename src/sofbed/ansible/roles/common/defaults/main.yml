---
# A user who is to run `ip` and `tc` without a password. That is as good as being root.
common_sudoer: ""
