---
- name: Install libVLC
  tags: [packages]
  ansible.builtin.apt:
    name: [libvlc-bin, libvlc5, vlc-plugin-base]
    install_recommends: false
