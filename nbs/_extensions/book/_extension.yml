title: The xebnb book
contributes:
  filters:
    - anchors.lua
    - offline.lua
