---
# The clip is encoded before it is sent here, so Python alone plays it.
- name: Install what a source needs
  tags: [packages]
  ansible.builtin.apt:
    name: [python3]
    install_recommends: false
