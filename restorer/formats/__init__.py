"""One module for each file format, each giving a Network."""
