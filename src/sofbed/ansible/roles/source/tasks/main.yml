---
# The orchestrator encodes the video, so a source needs only Python to stream it.
- name: Install Python for the source
  tags: [packages]
  ansible.builtin.apt:
    name: [python3]
    install_recommends: false
