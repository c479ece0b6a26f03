"""A CIM distribution model as OpenDSS commands."""
