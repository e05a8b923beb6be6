---
- name: Install FFmpeg and the font for watermarks
  tags: [packages]
  ansible.builtin.apt:
    name: [ffmpeg, fonts-dejavu-core]
    install_recommends: false
