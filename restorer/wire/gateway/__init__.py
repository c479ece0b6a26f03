"""The gateway between field devices and our topics. Only `dnp3`, `dnp3_link` and `iec104` know a protocol."""
