"""The grid flight model: an EM-grid fitted to real streets."""
