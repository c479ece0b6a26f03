"""The field: switches, protection and crews."""
